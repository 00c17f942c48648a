"""Gaussian elimination, for formulas that are mostly parity constraints, as XORs or as clauses."""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, XOR, FactorGraph, offsets_of
from bpnn_lit.graph.simplify.extension import Extension, States
from bpnn_lit.graph.simplify.formula import constant_graph

_WIDEST_RECOVERED = 6
_MOST_ROWS, _MOST_XORS = 100_000, 3000  # Elimination is cubic.


def solve_parities(graph: FactorGraph, extensions: list[Extension] | None = None) -> FactorGraph | None:
    """A formula with the same Z, less the variables that only XORs use; None if that gains little.

    Such a variable can satisfy one of its XORs whatever the rest are, once that XOR has been added to the
    others. XORs that turn out to be redundant go too, since BP would halve the count for each.
    `extensions` gains the way back.
    """
    if graph.num_factors > _MOST_ROWS:
        return None
    is_xor, is_other = _find_xors(graph)
    if not 0 < is_xor.sum() <= _MOST_XORS or 2 * is_other.sum() > graph.num_factors + is_xor.sum():
        return None
    widths = np.diff(graph.scope_offsets)
    shared = np.zeros(graph.num_variables, np.bool_)
    shared[graph.scope_variables[np.repeat(is_other, widths)]] = True
    # A row is an integer: bit 0 is its right-hand side, then come the shared variables, then the private.
    places = np.argsort(np.argsort(~shared, kind="stable")) + 1
    first_private, pivots, kept = int(shared.sum()) + 1, dict[int, int](), []
    for factor in np.flatnonzero(is_xor):
        edges = slice(*graph.scope_offsets[factor : factor + 2])
        row = sum(1 << place for place in places[graph.scope_variables[edges]].tolist())
        row, over_shared = row | (1 + int(graph.negated[edges].sum())) % 2, None
        while row > 1:
            top = row.bit_length() - 1
            over_shared = row if over_shared is None and top < first_private else over_shared
            if top not in pivots:
                pivots[top] = row
                kept += [over_shared] if over_shared else []
                break
            row ^= pivots[top]
        if row == 1:
            return constant_graph(-math.inf)
    if len(kept) == is_xor.sum() or sum(row.bit_count() for row in kept) > 2 * widths[is_xor].sum():
        return None
    free = graph.num_variables - (first_private - 1) - sum(top >= first_private for top in pivots)
    if extensions is not None:
        extensions.append(functools.partial(_back_substitute, pivots, places))
    return _rebuilt(graph, is_other, places - 1, first_private - 1, kept, free * math.log(2))


def _back_substitute(
    pivots: dict[int, int], places: NDArray[np.int64], shared: States, rng: np.random.Generator | None
) -> States:
    """Private variables are free, but for the top one of each row, which makes up its parity."""
    bits, first_private = np.ones((len(places) + 1, len(shared)), np.uint8), shared.shape[1] + 1
    bits[1:first_private] = shared.T
    if rng is not None:
        bits[first_private:] = rng.integers(2, size=bits[first_private:].shape)
    for top in sorted(top for top in pivots if top >= first_private):
        row = np.unpackbits(
            np.frombuffer(pivots[top].to_bytes(top // 8 + 1, "little"), np.uint8), bitorder="little"
        )
        bits[top] = np.bitwise_xor.reduce(bits[np.flatnonzero(row[:top])], axis=0)
    return bits[places].T.astype(np.int32, order="C")


def _find_xors(graph: FactorGraph) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The rows to read as XORs, and those that are part of none.

    All the clauses over one scope that have an even (or odd) number of negations are the XOR of any one.
    """
    widths = np.diff(graph.scope_offsets)
    is_xor, is_other = graph.kinds == XOR, graph.kinds != XOR
    for width in range(2, _WIDEST_RECOVERED + 1):
        rows = np.flatnonzero((graph.kinds == CLAUSE) & (widths == width))
        if len(rows) >= 2 ** (width - 1):
            rows = rows[_scope_counts(graph, rows, width) >= 2 ** (width - 1)]
        if len(rows) < 2 ** (width - 1):
            continue
        edges = graph.scope_offsets[rows, None] + np.arange(width)
        literals = np.sort(2 * graph.scope_variables[edges] + graph.negated[edges], axis=1)
        signs = (literals & 1) @ (1 << np.arange(width))
        keys = np.column_stack([literals >> 1, np.bitwise_count(signs) & 1])
        order = np.lexsort([signs, *keys.T])
        opens_group = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
        groups = np.cumsum(opens_group) - 1
        distinct = opens_group | np.append(True, np.diff(signs[order]) != 0)
        complete = (np.bincount(groups, distinct) == 2 ** (width - 1))[groups]
        is_xor[rows[order[complete & opens_group]]], is_other[rows[order[complete]]] = True, False
    return is_xor, is_other


def _scope_counts(graph: FactorGraph, rows: NDArray[np.int64], width: int) -> NDArray[np.int64]:
    """For each row, how many share the hash of its scope. It spares sorting the many that are alone."""
    firsts, slots = graph.scope_offsets[rows], 8 * len(rows)
    codes = np.random.default_rng(0).integers(slots, size=graph.num_variables)
    hashes = np.sum([codes[graph.scope_variables[firsts + place]] for place in range(width)], 0) % slots
    return np.bincount(hashes)[hashes]


def _rebuilt(
    graph: FactorGraph,
    is_other: NDArray[np.bool_],
    names: NDArray[np.int64],
    count: int,
    xors: list[int],
    ln_gain: float,
) -> FactorGraph:
    widths = np.diff(graph.scope_offsets)
    edges, sizes = np.repeat(is_other, widths), np.diff(graph.table_offsets)
    scopes = [[place for place, bit in enumerate(f"{row >> 1:b}"[::-1]) if bit == "1"] for row in xors]
    signs = [
        place == 0 and not row & 1
        for row, scope in zip(xors, scopes, strict=True)
        for place in range(len(scope))
    ]
    return replace(
        graph,
        cardinalities=graph.cardinalities[:count],
        kinds=np.append(graph.kinds[is_other], [XOR] * len(xors)),
        scope_offsets=offsets_of([*widths[is_other], *map(len, scopes)]),
        scope_variables=np.concatenate([names[graph.scope_variables[edges]], *scopes]),
        negated=np.append(graph.negated[edges], signs),
        table_offsets=offsets_of([*sizes[is_other], *[0] * len(xors)]),
        ln_constant=graph.ln_constant + ln_gain,
    )
