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
_BUSIEST_PAIR = 16  # Of the triples that share two variables. Comparing more would make the time quadratic.
# Training asks at every step. The first key is `gates`.
_MERGED = {gates: WeakKeyDictionary[FactorGraph, FactorGraph]() for gates in (False, True)}


class _Tables(NamedTuple):
    """Of one width: [tables, width] distinct sorted scopes, and [tables, 2, …, 2] of 0 and -inf."""

    scopes: NDArray[np.int32]
    ln_entries: NDArray[np.float64]


def merge_constraints(graph: FactorGraph, gates: bool = False) -> FactorGraph:
    """The same Z, with the clauses and XORs of 2 to `WIDEST` literals as tables after the other factors.

    Each goes into every such table that has all its variables, so the result depends on no ordering.
    With `gates`, there is also a table on any four variables that have constraints on three of their triples.
    """
    widths = np.diff(graph.scope_offsets)
    is_merged = (graph.kinds != TABLE) & (widths > 1) & (widths <= WIDEST)
    if not is_merged.any():
        return graph
    if graph not in _MERGED[gates]:
        _MERGED[gates][graph] = _merged(graph, is_merged, gates)
    return _MERGED[gates][graph]


def _merged(graph: FactorGraph, is_merged: NDArray[np.bool_], gates: bool) -> FactorGraph:
    widths = np.diff(graph.scope_offsets)
    by_width = [
        _by_scope(graph, np.flatnonzero(is_merged & (widths == width)), width)
        for width in range(2, WIDEST + 1)
    ]
    if gates:
        by_width[2] = _with_scopes(by_width[2], _gate_scopes(by_width[1].scopes))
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


def _gate_scopes(triples: NDArray[np.int32]) -> NDArray[np.int32]:
    """[gates, 4]. No clause of a multiplexer, or of an adder's carry, has all of that gate's variables."""
    turned = np.concatenate([triples, triples[:, [0, 2, 1]], triples[:, [1, 2, 0]]])
    _, pairs, uses = np.unique(turned[:, :2], axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(pairs := pairs.ravel())
    order = order[uses[pairs[order]] <= _BUSIEST_PAIR]
    turned, pairs = turned[order], pairs[order]
    unions = [
        np.column_stack([turned[gap:], turned[:-gap, 2]])[pairs[gap:] == pairs[:-gap]]
        for gap in range(1, _BUSIEST_PAIR)
    ]
    scopes = np.unique(np.sort(np.concatenate(unions)), axis=0)
    present = [_places(triples, scopes[:, part]) >= 0 for part in itertools.combinations(range(4), 3)]
    return scopes[np.sum(present, axis=0) >= 3]


def _with_scopes(tables: _Tables, scopes: NDArray[np.int32]) -> _Tables:
    """A table that allows everything, on each of those that has none."""
    new = scopes[_places(tables.scopes, scopes) < 0]
    ln_entries = np.zeros((len(new), *tables.ln_entries.shape[1:]))
    return _Tables(np.concatenate([tables.scopes, new]), np.concatenate([tables.ln_entries, ln_entries]))


def _absorb(narrow: _Tables, hosts: _Tables) -> NDArray[np.bool_]:
    """Multiply each narrow table into the hosts that contain it. Returns which found any."""
    (count, width), axes = narrow.scopes.shape, range(hosts.scopes.shape[1])
    is_absorbed = np.zeros(count, np.bool_)
    for shared in itertools.combinations(axes, width):
        matches = _places(narrow.scopes, hosts.scopes[:, shared])
        found = matches[matches >= 0]
        shape = [len(found), *(2 if axis in shared else 1 for axis in axes)]
        hosts.ln_entries[matches >= 0] += narrow.ln_entries[found].reshape(shape)
        is_absorbed[found] = True
    return is_absorbed


def _places(scopes: NDArray[np.int32], wanted: NDArray[np.int32]) -> NDArray[np.int64]:
    """The row of `scopes` that equals each of `wanted`, or -1."""
    _, firsts, places = np.unique(
        np.concatenate([scopes, wanted]), axis=0, return_index=True, return_inverse=True
    )
    matches = firsts[places.ravel()[len(scopes) :]]
    return np.where(matches < len(scopes), matches, -1)
