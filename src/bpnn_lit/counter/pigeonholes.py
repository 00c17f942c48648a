"""Constraints that follow by counting, which no clause-learning solver can find in polynomial time.

If n clauses each need a literal from n at-most-one groups, then each group has exactly one true literal, and
so has each clause. In general, let weights y on clauses and z on groups have Σ z ≤ Σ y, and give each literal
at least as much z as y. Then no row with a weight has any slack, and a literal with more z than y is false.
A linear programme finds the weights, and they are checked here, so its rounding cannot change a count.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.rows import AT_LEAST_ONE, AT_MOST_ONE, KIND_BITS, constraints_of
from bpnn_lit.graph.clauses import Clauses, with_clauses
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.jit import clock_stopped

_SURE = 0.5  # A weight above this, with all rounding below half of it, leaves no room for a whole literal.

Row = tuple[int, list[int]]


def with_pigeonholes(formula: FactorGraph, options: Options) -> FactorGraph | None:
    """A reduced formula with the clauses that counting implies; None if none are found."""
    pairs = np.count_nonzero(np.diff(formula.scope_offsets) == 2)
    if not options.pairs_per_variable * formula.num_variables <= pairs or not formula.is_formula:
        return None
    if formula.num_variables > options.most_twisted_variables:
        return None
    rows = _grouped_rows(Clauses.of(formula))
    pigeons = [row for row in rows if row[0] != AT_MOST_ONE]
    holes = sorted((row for row in rows if row[0] == AT_MOST_ONE), key=lambda row: -len(row[1]))
    if sum(kind == AT_LEAST_ONE for kind, _ in pigeons) < options.fewest_pigeons or not (
        implied := _implied(pigeons + holes[: options.groups_per_pigeon * len(pigeons)])
    ):
        return None
    literals = np.fromiter(itertools.chain.from_iterable(implied), np.int32)
    if literals.max() >= 2 * formula.num_variables:  # The link of an XOR's chain.
        return None
    return with_clauses(formula, offsets_of([*map(len, implied)]), literals)


def _grouped_rows(clauses: Clauses) -> list[Row]:
    """The at-most-one groups of three or more, and the clauses that lie wholly within them."""
    flat, rows, start = constraints_of(clauses).rows.tolist(), list[Row](), 0
    while start < len(flat):
        width, kind = divmod(flat[start], 1 << KIND_BITS)
        rows += [(kind, flat[start + 1 : start + 1 + width])] * (width > 2)
        start += 1 + width
    grouped = {literal for kind, members in rows if kind & AT_MOST_ONE for literal in members}
    return [(kind, members) for kind, members in rows if grouped.issuperset(members)]


def _implied(rows: list[Row]) -> list[list[int]]:
    with clock_stopped():
        from scipy import sparse

    # Each side of an exactly-one row is a row of its own. A clause counts -1, and a group +1.
    sides = [
        (sign, kind, members)
        for kind, members in rows
        for sign, bit in ((-1, AT_LEAST_ONE), (1, AT_MOST_ONE))
        if kind & bit
    ]
    signs, widths = np.array([(sign, len(members)) for sign, _, members in sides], np.int64).T
    literals, places = np.unique(np.concatenate([members for *_, members in sides]), return_inverse=True)
    uses = sparse.csc_array((np.repeat(signs, widths).astype(np.float64), places, offsets_of(widths)))
    weights = _widest_weights(uses, signs)
    surplus = uses @ weights
    if max(signs @ weights, 0.0) - np.minimum(surplus, 0.0).sum() > _SURE / 2:
        return []
    implied = [[literal ^ 1] for literal in literals[surplus > _SURE].tolist()]
    for (_, kind, members), weight in zip(sides, weights, strict=True):
        if weight > _SURE and kind == AT_MOST_ONE:
            implied.append(members)
        elif weight > _SURE and kind == AT_LEAST_ONE:
            implied += [[a ^ 1, b ^ 1] for a, b in itertools.combinations(members, 2)]
    return implied


def _widest_weights(uses: Any, signs: NDArray[np.int64]) -> NDArray[np.float64]:
    """Weights that are at least 1 on as many rows, and give as many literals a surplus of 1, as can be."""
    with clock_stopped():
        from scipy import optimize, sparse

    literals, rows = uses.shape
    # The unknowns are each weight's first 1, the rest of it, and each surplus up to 1.
    sums = np.concatenate([signs, signs, np.zeros(literals)])[None]
    limits = sparse.vstack(
        [sparse.hstack([-uses, -uses, sparse.eye_array(literals)]), sparse.csr_array(sums)]
    )
    is_capped = np.repeat([True, False, True], [rows, rows, literals])
    ranges = np.stack([np.zeros(len(is_capped)), np.where(is_capped, 1.0, np.inf)], 1)
    solved = optimize.linprog(-1.0 * is_capped, limits, np.zeros(literals + 1), bounds=ranges)
    return np.maximum(solved.x[:rows] + solved.x[rows : 2 * rows], 0.0) if solved.success else np.zeros(rows)
