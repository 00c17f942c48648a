"""Assignments carried back through simplification: each removed variable is drawn given the later ones.

`states` is [assignments, variables], and `uniforms` has its shape. With no uniforms, each variable takes its
heaviest state instead.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.compiled import in_place
from bpnn_lit.graph.simplify.records import NONE

States = NDArray[np.int32]
# From assignments of what one rewriting left, to those of the graph that it was given.
Extension = Callable[[States, np.random.Generator | None], States]
UNSET = -1


def uniforms_for(states: States, rng: np.random.Generator | None) -> NDArray[np.float64]:
    return np.zeros((0, 0)) if rng is None else rng.random(states.shape)


@in_place
def extend_summed(
    in_logs: bool,
    variables: NDArray[np.void],
    factors: NDArray[np.void],
    members: NDArray[np.int32],
    values: NDArray[np.float64],
    weights: NDArray[np.float64],
    uniforms: NDArray[np.float64],
    states: States,
) -> None:
    """Undo the steps of a contraction that kept its tables. `weights` is scratch, [most states]."""
    for row in range(len(states)):
        for index in range(len(factors) - 1, -1, -1):
            summed = factors[index].summed
            if summed == NONE:
                continue
            count, source = variables[summed].cardinality + 0, factors[index].first_input + 0
            for state in range(count):
                weights[state] = 0.0 if in_logs else 1.0
            while source != NONE:
                factor = factors[source]
                place, stride, step = factor.table, 1, 0
                for member in members[factor.scope : factor.scope + factor.arity]:
                    step = stride if member == summed else step
                    place += 0 if member == summed else stride * states[row, member]
                    stride *= variables[member].cardinality
                for state in range(count):
                    value = values[place + state * step]
                    weights[state] = weights[state] + value if in_logs else weights[state] * value
                source = factor.next_input + 0
            chosen, total = 0, 0.0
            for state in range(count):
                chosen = state if weights[state] > weights[chosen] else chosen
            top = weights[chosen]
            for state in range(count if len(uniforms) else 0):
                total += math.exp(weights[state] - top) if in_logs else weights[state]
                weights[state] = total
            for state in range(count - 1 if len(uniforms) else -1, -1, -1):
                chosen = state if weights[state] > total * uniforms[row, summed] else chosen
            states[row, summed] = chosen


@in_place
def extend_removed(
    index: Any,
    rows: NDArray[np.void],
    latest_first: NDArray[np.int64],
    uniforms: NDArray[np.float64],
    states: States,
) -> None:
    """Give values to the variables that `propagation.settle` removed, which are UNSET on entry.

    A row that still has another UNSET variable went with that one, which will satisfy it.
    """
    starts, literals, use_starts, uses, ln_weights = index
    for row in range(len(states)):
        values = states[row]
        for variable in latest_first:
            forced = UNSET
            for use in range(use_starts[2 * variable], use_starts[2 * variable + 2]):
                is_xor, true, is_binding = rows[uses[use]].is_xor, 0, True
                for literal in literals[starts[uses[use]] : starts[uses[use] + 1]]:
                    if literal >> 1 != variable:
                        true += values[literal >> 1] != literal & 1
                        if values[literal >> 1] == UNSET or (true and not is_xor):
                            is_binding = False
                            break
                if is_binding:
                    forced = (use < use_starts[2 * variable + 1]) ^ (true & 1)
                    break
            if forced == UNSET:
                chance = 1 / (1 + math.exp(ln_weights[2 * variable + 1] - ln_weights[2 * variable]))
                forced = int((uniforms[row, variable] if len(uniforms) else 0.5) < chance)
            values[variable] = forced
