"""The product of two tables, with some of the variables that they share summed out."""

import math
from collections.abc import Collection, Generator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.solvers.tensors.arena import Arena
from bpnn_lit.solvers.tensors.tiles import LN_MAX, LN_SUM, SUM, Tiling, contract_tiles

# Measured, in ticks: a product in each semiring, an entry that is written and later read, and a call.
PER_PRODUCT = {SUM: 0.14, LN_SUM: 10.0, LN_MAX: 0.3}
PER_ENTRY, PER_CALL = 2.0, 30_000.0
CACHED = 2**21  # Entries. A larger table is in no cache, and comes in fresh pages that the system must clear.
_PER_ACCESS, _PER_TILE, _PER_ROW, _STEP = (0.7, 2.0), 60.0, 10.0, 5e6
PER_UNCACHED = 2 * (_PER_ACCESS[1] - _PER_ACCESS[0])

# The most states along each side of a tile, which then fits the first-level cache.
_LANES, _DEPTH, _COLUMNS = 256, 16, 64
_FEWEST_LANES = 8  # With fewer of one table's own, the lanes run along shared variables too.
_WIDEST_SPREAD = 1300.0  # In nats. Doubles span 1,417, and sums need some of that.


class OutOfRangeError(Exception):
    """The entries are too far apart to be multiplied as they are. Start again in logarithms."""


class Table(NamedTuple):
    """exp(ln_scale) · values, or in a semiring of logarithms just the values.

    Attributes:
        variables: the first changes fastest.
        ln_least, ln_most: of the values that are not 0. Only for SUM.
    """

    variables: tuple[int, ...]
    values: NDArray[np.float64]
    ln_scale: float = 0.0
    ln_least: float = 0.0
    ln_most: float = 0.0

    @classmethod
    def of(cls, semiring: int, variables: tuple[int, ...], ln_values: NDArray[np.float64]) -> "Table":
        if semiring != SUM:
            return cls(variables, ln_values.copy())
        finite = ln_values[ln_values > -math.inf]
        least, most = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        if most - least > _WIDEST_SPREAD:
            raise OutOfRangeError
        middle = (least + most) / 2
        return cls(variables, np.exp(ln_values - middle), middle, least - middle, most - middle)

    def ln_values(self, semiring: int) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):
            return np.log(self.values) + self.ln_scale if semiring == SUM else self.values

    def strides(self, cardinalities: Sequence[int]) -> dict[int, int]:
        found, stride = {}, 1
        for variable in self.variables:
            found[variable] = stride
            stride *= cardinalities[variable]
        return found


def contract(
    semiring: int, cardinalities: Sequence[int], a: Table, b: Table, kept: Collection[int], arena: Arena
) -> Generator[float, None, Table]:
    """Yields ticks. A variable that is not `kept` must be in both tables."""
    if a.ln_most - a.ln_least + b.ln_most - b.ln_least > _WIDEST_SPREAD:
        raise OutOfRangeError
    a, b = (a, b) if len(a.values) >= len(b.values) else (b, a)
    tiling, variables, (lanes, depth, columns, tiles) = _tiling(cardinalities, a, b, kept)
    # Each table is centred on 1, so that no product overflows or underflows.
    middles = (a.ln_least + a.ln_most) / 2, (b.ln_least + b.ln_most) / 2
    scales = math.exp(-middles[0]), math.exp(-middles[1])
    out, extremes = arena.empty(lanes * columns * tiles // tiling.layers), np.array([2**63 - 2, 0])
    per_a, per_b, per_out = (_PER_ACCESS[len(values) > CACHED] for values in (a.values, b.values, out))
    by_scalars = semiring != LN_SUM and not tiling.axes[: tiling.ends[0], 2].any()
    per_product = PER_PRODUCT[semiring] + (0 if by_scalars else per_b)
    per_tile = _PER_TILE + lanes * (per_a * depth + per_out * columns / tiling.layers)
    per_tile += columns * (_PER_ROW + 2 * per_b * depth)
    batch = 1 + int(_STEP / (per_tile + per_product * lanes * depth * columns))
    yield PER_CALL
    for first in range(0, tiles, batch):
        last = min(first + batch, tiles)
        products = contract_tiles(semiring, tiling, a.values, b.values, scales, out, extremes, (first, last))
        yield per_tile * (last - first) + per_product * products
    extremes[0] += 1
    least, most = extremes.view(np.float64).tolist() if extremes[1] else (1.0, 1.0)
    table = Table(variables, out, a.ln_scale + b.ln_scale + sum(middles), math.log(least), math.log(most))
    if extra := tuple(variable for variable in variables if variable not in kept):
        return _summed_over(semiring, cardinalities, table, extra)
    return table


def _tiling(
    cardinalities: Sequence[int], a: Table, b: Table, kept: Collection[int]
) -> tuple[Tiling, tuple[int, ...], list[int]]:
    """The tiling, the result's variables, and the numbers of lanes, depths, columns and tiles."""
    in_a, in_b = a.strides(cardinalities), b.strides(cardinalities)
    summed = [variable for variable in a.variables if variable not in kept]
    lanes, width = _leading(cardinalities, [v for v in a.variables if v not in in_b], _LANES)
    if width < _FEWEST_LANES:
        lanes, width = _leading(cardinalities, [v for v in a.variables if v in kept], _LANES)
    if width < _FEWEST_LANES and len(a.values) > _LANES * _DEPTH:  # As in an inner product.
        lanes, width = _leading(cardinalities, lanes + summed, _LANES)
        summed = [variable for variable in summed if variable not in lanes]
    depth, height = _leading(cardinalities, summed, _DEPTH)
    own = [variable for variable in b.variables if variable not in in_a]
    columns, length = _leading(cardinalities, own, _COLUMNS)
    layers = summed[len(depth) :]
    outer = own[len(columns) :] + [v for v in a.variables if v in kept and v not in lanes]
    axes = [
        (cardinalities[v], in_a.get(v, 0), in_b.get(v, 0)) for v in lanes + depth + columns + layers + outer
    ]
    ends = len(lanes), len(lanes) + len(depth), len(lanes) + len(depth) + len(columns)
    count = math.prod([cardinalities[variable] for variable in layers])
    tiles = count * math.prod([cardinalities[variable] for variable in outer])
    tiling = Tiling(np.array(axes, np.int64).reshape(-1, 3), np.array(ends), count)
    return tiling, (*lanes, *columns, *outer), [width, height, length, tiles]


def _leading(cardinalities: Sequence[int], variables: list[int], most: int) -> tuple[list[int], int]:
    """The first few variables, whose joint states come nearest to `most` in number; and that number."""
    size = 1
    for count, variable in enumerate(variables):
        if count and size * size * cardinalities[variable] > most * most:
            return variables[:count], size
        size *= cardinalities[variable]
    return variables, size


def _summed_over(semiring: int, cardinalities: Sequence[int], table: Table, extra: tuple[int, ...]) -> Table:
    slowest_first = table.variables[::-1]
    ln_values = table.ln_values(semiring).reshape([cardinalities[variable] for variable in slowest_first])
    add = np.maximum if semiring == LN_MAX else np.logaddexp
    for axis in sorted(map(slowest_first.index, extra), reverse=True):
        ln_values = add.reduce(ln_values, axis)
    return Table.of(semiring, tuple(v for v in table.variables if v not in extra), np.ravel(ln_values))
