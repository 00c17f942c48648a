"""One step down a contraction tree: draw the variables that a node summed out, given its legs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.jit import kernel
from bpnn_lit.solvers.tensors.pairwise import PER_CALL, Table
from bpnn_lit.solvers.tensors.tiles import LN_MAX, SUM, Floats, offsets, place_of

_INNER_AXES, _PER_TERM, PER_DRAW, _STEP = 6, 6.0, 150.0, 1e7


class Draws(NamedTuple):
    """Sorted so that those with the same legs are neighbours, and among those by `uniforms`.

    Attributes:
        in_a, in_b: where the legs put each in the two tables.
        chosen: gains the number of a joint state of the summed variables.
    """

    in_a: NDArray[np.int64]
    in_b: NDArray[np.int64]
    uniforms: Floats
    chosen: NDArray[np.int64]


def draw_summed(
    semiring: int,
    cardinalities: Sequence[int],
    a: Table,
    b: Table,
    legs: tuple[int, ...],
    states: NDArray[np.int32],
    rng: np.random.Generator,
) -> Iterator[float]:
    """Fill in those columns of `states`, [draws, variables]."""
    if not (summed := [variable for variable in a.variables if variable not in legs]):
        return
    strides, given = (a.strides(cardinalities), b.strides(cardinalities)), states[:, legs].astype(np.int64)
    in_a, in_b = (given @ np.array([of.get(variable, 0) for variable in legs], np.int64) for of in strides)
    uniforms = rng.random(len(states))
    order = np.lexsort((uniforms, in_b, in_a))
    draws = Draws(in_a[order], in_b[order], uniforms[order], np.zeros(len(states), np.int64))
    axes = np.array([(cardinalities[v], strides[0][v], strides[1][v]) for v in summed], np.int64)
    scales = math.exp(-(a.ln_least + a.ln_most) / 2), math.exp(-(b.ln_least + b.ln_most) / 2)
    done, terms = 0, int(axes[:, 0].prod())
    while done < len(states):
        done, rows = _choose(
            semiring, axes, a.values, b.values, scales, draws, done, int(_STEP / _PER_TERM / terms)
        )
        yield _PER_TERM * terms * rows
    states[order[:, None], summed[::-1]] = np.transpose(np.unravel_index(draws.chosen, axes[::-1, 0]))
    yield 2 * PER_CALL + PER_DRAW * len(states)


@kernel
def _choose(
    semiring: int,
    axes: NDArray[np.int64],
    a: Floats,
    b: Floats,
    scales: tuple[float, float],
    draws: Draws,
    first: int,
    most_rows: int,
) -> tuple[int, int]:
    """Serve the draws from `first` on, a row of terms for each run of them. Returns the next and the rows."""
    inner, blocks, rows = offsets(axes[:_INNER_AXES]), 1, 0
    for axis in range(_INNER_AXES, len(axes)):
        blocks *= axes[axis, 0]
    while first < len(draws.chosen) and rows <= most_rows:
        last, in_a, in_b = first, draws.in_a[first], draws.in_b[first]
        while last < len(draws.chosen) and draws.in_a[last] == in_a and draws.in_b[last] == in_b:
            last += 1
        # One scan finds the greatest term, the next the total, and the last where each draw falls.
        top, total, so_far, best = -math.inf, 0.0, 0.0, 0
        for scan in range(1 if semiring == SUM else 0, 1 if semiring == LN_MAX else 3):
            for block in range(blocks):
                more_a, more_b = place_of(axes[_INNER_AXES:], block)
                for entry in range(inner.shape[1]):
                    x = a[in_a + more_a + np.int64(inner[0, entry])] * scales[0]
                    y = b[in_b + more_b + np.int64(inner[1, entry])] * scales[1]
                    if scan == 0:
                        if x + y > top:
                            top, best = x + y, block * inner.shape[1] + entry
                    elif (term := x * y if semiring == SUM else math.exp(x + y - top)) > 0.0:
                        total += term if scan == 1 else 0.0
                        so_far += term if scan == 2 else 0.0
                        best = block * inner.shape[1] + entry
                        while first < last and draws.uniforms[first] * total < so_far:
                            draws.chosen[first] = best
                            first += 1
        for draw in range(first, last):
            draws.chosen[draw] = best
        first, rows = last, rows + 1
    return first, rows
