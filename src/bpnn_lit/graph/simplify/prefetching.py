"""Asking early for the records that the next steps will read. It changes no result.

A step follows a chain of indices, each a cache miss once the graph is large and has no locality. Taking one
link of many steps' chains at a time lets those misses overlap.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.compiled import helper, intrinsic

STEPS_AHEAD = 16
LEAST_VARIABLES = 20_000  # A smaller graph stays in cache.
_FAR = 4096  # Between the numbers of two variables.
_MOST_LINKS = 16


def is_scattered(graph: FactorGraph) -> bool:
    """Whether to read ahead. Where neighbours have nearby numbers, as on a lattice, it only costs time."""
    named = graph.scope_variables
    if min(graph.num_variables, len(named)) < LEAST_VARIABLES:
        return False
    return bool(np.median(np.abs(named[1::101] - named[:-1:101])) > _FAR)


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """A hint, which never faults, whatever the index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # Read, every level, data.

    return types.void(array, index), generate


@helper
def for_queue(
    run: Any, variables: Any, factors: Any, members: Any, links: Any, values: Any, queue: Any
) -> None:
    """The next variables' links, then their factors, then those factors' scopes, and then their variables."""
    for depth in range(4):
        for ahead in range(run.queue_length if run.queue_length < STEPS_AHEAD else STEPS_AHEAD):
            link, budget = variables[queue[(run.queue_start + ahead) % len(queue)]].link + 0, _MOST_LINKS
            prefetch(links, link)
            while depth and link >= 0 and budget:
                factor = factors[links[link].factor]
                if depth == 1:
                    prefetch(factors, links[link].factor)
                    prefetch(factors, links[link].factor + 1)  # A record can straddle two lines.
                elif depth == 2 and factor.alive:
                    prefetch(members, factor.scope)
                    prefetch(values, factor.table)
                elif factor.alive:
                    for place in range(factor.scope, factor.scope + factor.arity):
                        prefetch(variables, members[place])
                link, budget = links[link].next + 0, budget - 1


@helper
def for_pending(run: Any, variables: Any, factors: Any, members: Any, links: Any) -> None:
    """The next factors' variables, and then the start of those variables' lists, a link at a time."""
    for depth in range(4):
        index, budget = run.pending + 0, STEPS_AHEAD
        while index >= 0 and budget:
            factor = factors[index]
            for place in range(factor.scope, factor.scope + factor.arity):
                if not depth:
                    prefetch(variables, members[place])
                    continue
                link = variables[members[place]].link + 0
                for _ in range(depth - 1):
                    link = links[link].next if link >= 0 else link
                prefetch(links, link)
            index, budget = factor.next_pending + 0, budget - 1


@helper
def for_uses(
    first: int, variables: Any, rows: Any, starts: Any, literals: Any, use_starts: Any, uses: Any
) -> None:
    """The rows that use a formula's variables from `first` on, then their literals, then those variables."""
    last = first + STEPS_AHEAD if first + STEPS_AHEAD < len(variables) else len(variables)
    for depth in range(3):
        for row in uses[use_starts[2 * first] : use_starts[2 * last]][: STEPS_AHEAD * _MOST_LINKS]:
            if depth == 0:
                prefetch(rows, row)
                prefetch(starts, row)
            elif depth == 1:
                prefetch(literals, starts[row])
            elif starts[row + 1] - starts[row] <= _MOST_LINKS:
                for place in range(starts[row], starts[row + 1]):
                    prefetch(variables, literals[place] >> 1)
