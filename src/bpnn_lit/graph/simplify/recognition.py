"""Boolean tables that only allow or forbid, written as the clauses and XORs that they are."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph, offsets_of

_MOST_COVERED = 2**18  # Entries of distinct tables that are no single clause. Covering them is Python's work.

# A row's kind, the places in its table's scope that it uses, and which of those it negates.
_Row = tuple[int, list[int], list[bool]]


def as_formula(graph: FactorGraph) -> FactorGraph:
    """The same graph as a formula, if each table on two or more Booleans has one value besides 0."""
    if graph.is_formula or graph.ln_tables.min(initial=0) > -math.inf or (graph.cardinalities != 2).any():
        return graph
    widths, sizes = np.diff(graph.scope_offsets), np.diff(graph.table_offsets)
    is_table = graph.kinds == TABLE
    is_wide, ln_values = is_table & (widths > 1), np.zeros(graph.num_factors)
    ln_values[is_table] = np.maximum.reduceat(graph.ln_tables, graph.table_offsets[:-1][is_table])
    is_zero = graph.ln_tables == -math.inf
    if not (is_zero | (graph.ln_tables == np.repeat(ln_values, sizes)))[np.repeat(is_wide, sizes)].all():
        return graph
    # Each row of the formula: the factor that it is from, its kind and width; and its edges.
    edges = np.flatnonzero(np.repeat(~is_wide, widths))
    others = np.flatnonzero(~is_wide)
    blocks = [(others, graph.kinds[others], widths[others], edges, graph.negated[edges])]
    allowance = _MOST_COVERED
    for width in np.unique(widths[is_wide]).tolist():
        factors = np.flatnonzero(is_wide & (widths == width))
        zeros = is_zero[graph.table_offsets[factors, None] + np.arange(2**width)]
        is_clause = zeros.sum(axis=1) == 1
        signs = zeros[is_clause].argmax(axis=1)[:, None] >> np.arange(width)[::-1] & 1
        blocks.append(_block(graph, factors[is_clause], CLAUSE, list(range(width)), signs > 0))
        alike: dict[bytes, list[int]] = {}
        for factor, pattern in zip(factors[~is_clause].tolist(), zeros[~is_clause], strict=True):
            alike.setdefault(pattern.tobytes(), []).append(factor)
        if (allowance := allowance - len(alike) * 2**width) < 0:
            return graph
        for pattern, members in alike.items():
            rows = _rows(np.frombuffer(pattern, np.bool_).reshape([2] * width))
            blocks += [_block(graph, np.array(members), *row) for row in rows]
    sources, kinds, lengths, edges, negated = map(np.concatenate, zip(*blocks, strict=True))
    rows_in_order, edges_in_order = (
        np.argsort(of, kind="stable") for of in (sources, np.repeat(sources, lengths))
    )
    return replace(
        graph,
        kinds=kinds[rows_in_order],
        scope_offsets=offsets_of(lengths[rows_in_order]),
        scope_variables=graph.scope_variables[edges[edges_in_order]],
        negated=negated[edges_in_order],
        table_offsets=offsets_of(np.where(is_wide, 0, sizes)[sources[rows_in_order]]),
        ln_tables=graph.ln_tables[np.repeat(~is_wide, sizes)],
        ln_constant=graph.ln_constant + ln_values[is_wide].sum(),
    )


def _block(
    graph: FactorGraph,
    factors: NDArray[np.int64],
    kind: int,
    places: list[int],
    negated: list[bool] | NDArray[np.bool_],
) -> tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """One row for each of these factors."""
    edges = graph.scope_offsets[factors, None] + np.array(places, np.int64)
    signs = np.broadcast_to(np.asarray(negated, np.bool_), edges.shape)
    return (
        factors,
        np.full(len(factors), kind, np.uint8),
        np.full(len(factors), len(places)),
        edges.ravel(),
        signs.ravel(),
    )


def _rows(zeros: NDArray[np.bool_]) -> list[_Row]:
    """One XOR, or else clauses that cover the zeros, each as short as it can be, as in Espresso."""
    places, is_odd = list(range(zeros.ndim)), np.bitwise_count(np.arange(zeros.size)) % 2 == 1
    if zeros.ndim > 2 and len(np.unique(zeros.ravel() ^ is_odd)) == 1:
        return [(XOR, places, [not zeros.flat[0]] + [False] * (zeros.ndim - 1))]
    rows, uncovered = list[_Row](), zeros.copy()
    while uncovered.any():
        cube: list[int | slice] = [int(state) for state in np.unravel_index(uncovered.argmax(), zeros.shape)]
        for place in places:
            if zeros[(*cube[:place], slice(None), *cube[place + 1 :])].all():
                cube[place] = slice(None)
        uncovered[tuple(cube)] = False
        used = [place for place in places if isinstance(cube[place], int)]
        rows.append((CLAUSE, used, [cube[place] == 1 for place in used]))
    return rows
