"""The inner loops of a contraction: out[column, lane] ⊕= a[depth, lane] ⊗ b[depth, column], tile by tile.

As in a matrix product, a tile of `a` is first gathered into rows that fit the cache, so the arithmetic runs
over consecutive lanes whatever the order of the tables' axes (Springer and Bientinesi's GETT, 2018).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.jit import kernel

SUM, LN_SUM, LN_MAX = range(3)  # Semirings. The last two are for tables of logarithms.
_NEGLIGIBLE = 37.0  # A term that many nats down changes no digit of a sum.

Floats = NDArray[np.float64]


class Tiling(NamedTuple):
    """A contraction's axes, in four runs: lanes, depth, columns, and those that number the tiles.

    Attributes:
        axes: [axes, 3] the cardinality, the stride in `a` and the stride in `b`; the fastest first.
        ends: [3] where each of the first three runs ends.
        layers: how many tiles in a row add to the same entries of the result.
    """

    axes: NDArray[np.int64]
    ends: NDArray[np.int64]
    layers: int


@kernel
def offsets(axes: NDArray[np.int64]) -> NDArray[np.uint64]:
    """[2, states] where each joint state of some axes lies in `a` and in `b`."""
    size = 1
    for axis in range(len(axes)):
        size *= axes[axis, 0]
    found = np.zeros((2, size), np.uint64)
    for table in range(2):
        filled = 1
        for axis in range(len(axes)):
            for entry in range(filled, filled * axes[axis, 0]):
                found[table, entry] = found[table, entry - filled] + np.uint64(axes[axis, 1 + table])
            filled *= axes[axis, 0]
    return found


@helper
def place_of(axes: NDArray[np.int64], number: int) -> tuple[int, int]:
    """Where the joint state with this number lies in `a` and in `b`."""
    in_a = in_b = 0
    rest = np.uint64(number)
    for axis in range(len(axes)):
        states = np.uint64(axes[axis, 0])
        state = np.int64(rest & np.uint64(1) if states == 2 else rest % states)
        rest = rest >> np.uint64(1) if states == 2 else rest // states
        in_a += state * axes[axis, 1]
        in_b += state * axes[axis, 2]
    return in_a, in_b


@kernel(allocates=False, internal=True)
def _gather(table: Floats, lanes: NDArray[np.uint64], scale: float, row: Floats) -> bool:
    """Returns whether any bit of the row is set."""
    seen = np.uint64(0)
    for lane in range(len(row)):
        value = table[lanes[lane]] * scale
        row[lane] = value
        seen |= np.float64(value).view(np.uint64)
    return seen != 0


@kernel(vectorize=True, allocates=False, internal=True)
def _add_rows(out: Floats, packed: Floats, rows: NDArray[np.int64], factors: Floats, count: int) -> None:
    """Four at a time, which spares most loads and stores of `out`."""
    for at in range(0, count - 3, 4):
        p, q, r, s = packed[rows[at]], packed[rows[at + 1]], packed[rows[at + 2]], packed[rows[at + 3]]
        w, x, y, z = factors[at], factors[at + 1], factors[at + 2], factors[at + 3]
        for lane in range(len(out)):
            out[lane] += w * p[lane] + x * q[lane] + y * r[lane] + z * s[lane]
    for at in range(count - count % 4, count):
        p, w = packed[rows[at]], factors[at]
        for lane in range(len(out)):
            out[lane] += w * p[lane]


@helper
def _raise_rows(out: Floats, packed: Floats, rows: NDArray[np.int64], terms: Floats, count: int) -> None:
    """`_add_rows` with max for sum and sum for product. Taking a row twice then does no harm."""
    for at in range(0, count, 2):
        after = min(at + 1, count - 1)
        p, q, w, x = packed[rows[at]], packed[rows[after]], terms[at], terms[after]
        for lane in range(len(out)):
            term = w + p[lane] if w + p[lane] > x + q[lane] else x + q[lane]
            out[lane] = term if term > out[lane] else out[lane]


@helper
def _accumulate(semiring: int, out: Floats, first: Floats, second: Floats) -> None:
    if semiring == SUM:
        for lane in range(len(out)):
            out[lane] += first[lane] * second[lane]
    elif semiring == LN_MAX:
        for lane in range(len(out)):
            term = first[lane] + second[lane]
            out[lane] = term if term > out[lane] else out[lane]
    else:
        for lane in range(len(out)):
            term = first[lane] + second[lane]
            high, low = max(term, out[lane]), min(term, out[lane])
            out[lane] = high + math.log(1.0 + math.exp(low - high)) if low > high - _NEGLIGIBLE else high


@helper
def _widen(extremes: NDArray[np.int64], values: Floats) -> None:
    """Doubles that are not negative sort as their bits do, and only integer extremes vectorise."""
    least, most, bits = extremes[0], extremes[1], values.view(np.int64)
    for entry in range(len(bits)):
        least = min(least, (bits[entry] - 1) & 0x7FFFFFFFFFFFFFFF)
        most = max(most, bits[entry])
    extremes[0], extremes[1] = least, most


@kernel
def contract_tiles(
    semiring: int,
    tiling: Tiling,
    a: Floats,
    b: Floats,
    scales: tuple[float, float],
    out: Floats,
    extremes: NDArray[np.int64],
    tiles: tuple[int, int],
) -> int:
    """Do a range of tiles. Returns how many products that took, since those with a zero are left out.

    Args:
        scales: `a` and `b` are multiplied by these.
        extremes: the bits of the double below the least entry that is not 0, and of the greatest. For SUM.
    """
    axes, ends, layers = tiling
    lanes, depth, columns = (
        offsets(axes[: ends[0]]),
        offsets(axes[ends[0] : ends[1]]),
        offsets(axes[ends[1] : ends[2]]),
    )
    width, height = lanes.shape[1], depth.shape[1]
    packed, factors, rows = np.empty((height + 1, width)), np.empty(height), np.empty(height, np.int64)
    is_live, size, products = np.empty(height, np.bool_), width * columns.shape[1], 0
    by_scalars, zero = semiring != LN_SUM and lanes[1, width - 1] == 0, 0.0 if semiring == SUM else -math.inf
    for tile in range(tiles[0], tiles[1]):
        in_a, in_b = place_of(axes[ends[2] :], tile)
        block = out[tile // layers * size :][:size]
        if tile % layers == 0:
            for entry in range(size):
                block[entry] = zero
        for row in range(height):
            is_live[row] = _gather(a[in_a + np.int64(depth[0, row]) :], lanes[0], scales[0], packed[row])
            is_live[row] |= semiring != SUM
        for column in range(columns.shape[1]):
            target, table, count = (
                block[column * width :][:width],
                b[in_b + np.int64(columns[1, column]) :],
                0,
            )
            if by_scalars:
                for row in range(height):
                    rows[count], factors[count] = row, table[depth[1, row]] * scales[1]
                    count += is_live[row] & (factors[count] != zero)
                if semiring == SUM:
                    _add_rows(target, packed, rows, factors, count)
                else:
                    _raise_rows(target, packed, rows, factors, count)
            else:
                for row in range(height):
                    if is_live[row]:
                        _gather(table[np.int64(depth[1, row]) :], lanes[1], scales[1], packed[height])
                        _accumulate(semiring, target, packed[row], packed[height])
                        count += 1
            products += count * width
        if semiring == SUM and tile % layers == layers - 1:
            _widen(extremes, block)
    return products
