"""Marginals of the variables that were summed out: the steps again, backwards and in logarithms."""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.simplify import buckets
from bpnn_lit.graph.simplify.compiled import in_place
from bpnn_lit.graph.simplify.records import NONE


@in_place
def recover(
    runs: Any,
    variables: Any,
    factors: Any,
    members: Any,
    values: Any,
    axes: Any,
    offsets: Any,
    loaded: int,
    ln_beliefs: Any,
    state_offsets: Any,
    ln_marginals: Any,
) -> None:
    """Spread each factor's belief over the inputs that it was made from.

    Args:
        loaded: the number of factors that the graph came with, which need no beliefs.
        ln_beliefs: laid out as `values`; given for live factors and scalars, and -inf elsewhere.
        ln_marginals: over (variable, state); -inf on entry for the variables that were summed out.
    """
    run = runs[0]
    for index in range(run.factors - 1, loaded - 1, -1):
        output = factors[index]
        run.stamp += 1
        run.width, states = 0, 1
        if output.summed != NONE:
            variable = variables[output.summed]
            variable.stamp, axes[0] = run.stamp, output.summed
            run.width, states = 1, variable.cardinality + 0
        for member in members[output.scope : output.scope + output.arity]:
            variables[member].stamp, axes[run.width] = run.stamp, member
            run.width += 1
        size = buckets.multiply(
            run, variables, factors, members, values, axes, offsets, output.first_input + 0
        )
        joint = values[run.values : run.values + size]
        for entry in range(output.size):
            row = joint[entry * states : (entry + 1) * states]
            total = buckets.ln_sum(row)
            for state in range(states):
                share = row[state] - total if total > -math.inf else -math.inf
                row[state] = share + ln_beliefs[output.table + entry]
        for state in range(states if output.summed != NONE else 0):
            ln_marginals[state_offsets[output.summed] + state] = buckets.ln_sum(joint[state::states])

        source = output.first_input + 0
        while source != NONE:
            factor = factors[source]
            if source >= loaded:
                start, block, inner = buckets.align(run, variables, members, axes, offsets, factor)
                for number in range(size // block):
                    beliefs = ln_beliefs[start + buckets.block_start(run, variables, axes, inner, number) :]
                    for entry in range(block):
                        place = offsets[entry]
                        beliefs[place] = np.logaddexp(beliefs[place], joint[number * block + entry])
            source = factor.next_input
