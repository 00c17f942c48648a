"""Joining short constraints on the same variables into one table, as a Tseitin gate's clauses are.

BP is exact within a table, whereas the many short loops among such clauses mislead it badly.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph, constraint_ln_tables, offsets_of

WIDEST = 5  # The widest table that every head can read.
_MERGED: WeakKeyDictionary[FactorGraph, FactorGraph] = WeakKeyDictionary()  # Training asks at every step.


class _Tables(NamedTuple):
    """Of one width: [tables, width] distinct sorted scopes, and [tables, 2, …, 2] of 0 and -inf."""

    scopes: NDArray[np.int32]
    ln_entries: NDArray[np.float64]


def merge_constraints(graph: FactorGraph) -> FactorGraph:
    """The same Z, with the clauses and XORs of 2 to `WIDEST` literals as tables after the other factors.

    Each goes into every such table that has all its variables, so the result depends on no ordering.
    """
    widths = np.diff(graph.scope_offsets)
    is_merged = (graph.kinds != TABLE) & (widths > 1) & (widths <= WIDEST)
    if not is_merged.any():
        return graph
    if graph not in _MERGED:
        _MERGED[graph] = _merged(graph, is_merged)
    return _MERGED[graph]


def _merged(graph: FactorGraph, is_merged: NDArray[np.bool_]) -> FactorGraph:
    widths = np.diff(graph.scope_offsets)
    by_width = [
        _by_scope(graph, np.flatnonzero(is_merged & (widths == width)), width)
        for width in np.unique(widths[is_merged])
    ]
    for narrow in range(len(by_width) - 1):
        is_absorbed = np.any([_absorb(by_width[narrow], hosts) for hosts in by_width[narrow + 1 :]], axis=0)
        by_width[narrow] = _Tables(*(part[~is_absorbed] for part in by_width[narrow]))
    new_widths = np.concatenate([np.full(*scopes.shape) for scopes, _ in by_width])
    is_kept = np.repeat(~is_merged, widths)
    return replace(
        graph,
        kinds=np.append(graph.kinds[~is_merged], np.full(len(new_widths), TABLE, np.uint8)),
        scope_offsets=offsets_of(np.append(widths[~is_merged], new_widths)),
        scope_variables=np.concatenate([graph.scope_variables[is_kept], *(s.ravel() for s, _ in by_width)]),
        negated=np.append(graph.negated[is_kept], np.zeros(new_widths.sum(), np.bool_)),
        table_offsets=offsets_of(np.append(np.diff(graph.table_offsets)[~is_merged], 2**new_widths)),
        ln_tables=np.concatenate([graph.ln_tables, *(entries.ravel() for _, entries in by_width)]),
    )


def _by_scope(graph: FactorGraph, factors: NDArray[np.int64], width: int) -> _Tables:
    edges = graph.scope_offsets[factors, None] + np.arange(width)
    edges = np.take_along_axis(edges, graph.scope_variables[edges].argsort(1), 1)
    scopes, places = np.unique(graph.scope_variables[edges], axis=0, return_inverse=True)
    ln_entries = np.zeros((len(scopes), 2**width))
    for kind in (CLAUSE, XOR):
        chosen = graph.kinds[factors] == kind
        np.add.at(
            ln_entries, places.ravel()[chosen], constraint_ln_tables(kind, graph.negated[edges[chosen]].T).T
        )
    return _Tables(scopes, ln_entries.reshape(-1, *[2] * width))


def _absorb(narrow: _Tables, hosts: _Tables) -> NDArray[np.bool_]:
    """Multiply each narrow table into the hosts that contain it. Returns which found any."""
    (count, width), axes = narrow.scopes.shape, range(hosts.scopes.shape[1])
    is_absorbed = np.zeros(count, np.bool_)
    for shared in itertools.combinations(axes, width):
        both = np.concatenate([narrow.scopes, hosts.scopes[:, shared]])
        _, firsts, places = np.unique(both, axis=0, return_index=True, return_inverse=True)
        matches = firsts[places.ravel()[count:]]  # Below `count` where a narrow table has that scope.
        found = matches[matches < count]
        shape = [len(found), *(2 if axis in shared else 1 for axis in axes)]
        hosts.ln_entries[matches < count] += narrow.ln_entries[found].reshape(shape)
        is_absorbed[found] = True
    return is_absorbed
