"""Exact-cover problems whose counts are known from combinatorics. No option was chosen on any of them."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence

from bpnn_lit import FactorGraph

# OEIS A000170 and A014552. Langford's pairings are listed up to reversal.
QUEENS = {
    14: 365_596,
    16: 14_772_512,
    20: 39_029_188_884,
    24: 227_514_171_973_736,
    26: 22_317_699_616_364_044,
}
LANGFORD = {12: 108_144, 15: 39_809_640, 16: 326_721_800, 19: 256_814_891_280, 20: 2_636_337_861_200}


def _cover(choices: Iterable[tuple[Sequence[Hashable], Sequence[Hashable]]]) -> FactorGraph:
    """Each choice takes some items that must be taken exactly once, and some that may be at most once."""
    takers: dict[tuple[bool, Hashable], list[int]] = {}
    for variable, (required, optional) in enumerate(choices, 1):
        for key in [(True, item) for item in required] + [(False, item) for item in optional]:
            takers.setdefault(key, []).append(variable)
    clauses = [row for (is_required, _), row in takers.items() if is_required]
    return FactorGraph.from_clauses(
        clauses + [[-a, -b] for row in takers.values() for a, b in itertools.combinations(row, 2)]
    )


def puzzles() -> Iterator[tuple[str, FactorGraph, float]]:
    """A name that begins with the family's, the formula, and ln of its count."""
    for n, count in QUEENS.items():
        cells = itertools.product(range(n), repeat=2)
        yield (
            f"queens_{n}",
            _cover(([(0, r), (1, c)], [(2, r + c), (3, r - c)]) for r, c in cells),
            math.log(count),
        )
    for n, count in LANGFORD.items():
        places = (([-k, first, first + k + 1], []) for k in range(1, n + 1) for first in range(2 * n - k - 1))
        yield f"langford_{n}", _cover(places), math.log(2 * count)
    for n in (20, 26, 32, 40, 48):
        pairs = ((pair, []) for pair in itertools.combinations(range(n), 2))
        yield f"matchings_{n}", _cover(pairs), math.log(math.prod(range(1, n, 2)))
