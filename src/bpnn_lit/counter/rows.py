"""A formula's clauses, with cliques of binary ones joined into at-most-one and exactly-one constraints.

BP is exact within one constraint, whereas the many short loops of a clique mislead it badly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place

AT_LEAST_ONE, AT_MOST_ONE, EXACTLY_ONE = 1, 2, 3  # The third has both bits.
KIND_BITS = 2
_APART, _OPEN, _COVERED = range(3)  # Whether two literals exclude each other, and a row says so already.


class Constraints(NamedTuple):
    """The rows, and where each literal is used.

    Attributes:
        rows: each is a header, width << KIND_BITS | kind, and then its literals.
        is_literal: beside `rows`, false for the headers.
        uses: where the rows that hold each literal begin; those of literal l are from use_starts[l] on.
    """

    rows: NDArray[np.int32]
    is_literal: NDArray[np.bool_]
    use_starts: NDArray[np.int64]
    uses: NDArray[np.int32]


def constraints_of(clauses: Clauses) -> Constraints:
    count = 2 * clauses.num_variables
    pairs = clauses.literals[clauses.starts[:-1][clauses.widths == 2, None] + np.arange(2)] ^ 1
    exclusions = np.zeros((count, count), np.uint8)
    exclusions[pairs[:, 0], pairs[:, 1]] = exclusions[pairs[:, 1], pairs[:, 0]] = _OPEN
    rows = np.empty(len(clauses.literals) + len(clauses.widths) + 1, np.int32)
    owners = np.full(len(rows), -1, np.int32)
    end = _write_long_clauses(clauses.starts, clauses.literals, exclusions, rows, owners)
    end = _write_cliques(exclusions, rows, owners, end)
    rows, is_literal = rows[:end], owners[:end] >= 0
    literals, owners = rows[is_literal], owners[:end][is_literal]
    use_starts = offsets_of(np.bincount(literals, minlength=count))
    return Constraints(rows, is_literal, use_starts, owners[np.argsort(literals, kind="stable")])


@in_place
def _write_long_clauses(
    starts: NDArray[np.int64],
    literals: NDArray[np.int32],
    exclusions: NDArray[np.uint8],
    rows: NDArray[np.int32],
    owners: NDArray[np.int32],
) -> int:
    end = 0
    for clause in range(len(starts) - 1):
        members = literals[starts[clause] : starts[clause + 1]]
        if len(members) != 2:
            is_clique = True
            for place in range(len(members)):
                rows[end + 1 + place] = members[place]
                is_clique = is_clique and _excludes_all(exclusions, members[place], members[:place])
            end = _close(
                exclusions, rows, owners, end, len(members), EXACTLY_ONE if is_clique else AT_LEAST_ONE
            )
    return end


@in_place
def _write_cliques(
    exclusions: NDArray[np.uint8], rows: NDArray[np.int32], owners: NDArray[np.int32], end: int
) -> int:
    """Cover the exclusions that are still open with cliques, greedily."""
    for first in range(len(exclusions)):
        for second in range(first + 1, len(exclusions)):
            if exclusions[first, second] == _OPEN:
                rows[end + 1], rows[end + 2], width = first, second, 2
                for other in range(second + 1, len(exclusions)):
                    is_open = exclusions[first, other] == _OPEN
                    if is_open and _excludes_all(
                        exclusions, np.int32(other), rows[end + 1 : end + 1 + width]
                    ):
                        rows[end + 1 + width] = other
                        width += 1
                end = _close(exclusions, rows, owners, end, width, AT_MOST_ONE)
    return end


@helper
def _excludes_all(exclusions: NDArray[np.uint8], literal: int, others: NDArray[np.int32]) -> bool:
    for other in others:  # noqa: SIM110  (numba has no generator expressions.)
        if exclusions[literal, other] == _APART:
            return False
    return True


@helper
def _close(
    exclusions: NDArray[np.uint8],
    rows: NDArray[np.int32],
    owners: NDArray[np.int32],
    start: int,
    width: int,
    kind: int,
) -> int:
    """Finish the row whose literals have been written after `start`. Returns its end."""
    rows[start] = width << KIND_BITS | kind
    for place in range(start + 1, start + 1 + width):
        owners[place] = start
        for other in rows[start + 1 : place if kind & AT_MOST_ONE else start + 1]:
            exclusions[rows[place], other] = exclusions[other, rows[place]] = _COVERED
    return start + 1 + width
