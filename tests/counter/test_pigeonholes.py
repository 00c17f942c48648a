"""Constraints that follow by counting, against Ganak and known counts."""

import itertools
import math

import numpy as np
import pytest
from formulas import shortest_latin_squares

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.pigeonholes import with_pigeonholes
from bpnn_lit.counter.preprocessing import preprocessed
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.solvers import ganak

ANY_SIZE = Options(pairs_per_variable=0, fewest_pigeons=1)


def needing(groups, lines, **more):
    pairs = [[-a, -b] for group in groups for a, b in itertools.combinations(group, 2)]
    return FactorGraph.from_clauses(pairs + lines, **more)


def test_what_is_added_never_changes_the_count():
    rng, added = np.random.default_rng(0), 0
    for trial in range(40):
        pigeons, holes = 4, 4 + trial % 2
        cells = np.arange(1, (pigeons + 1) * holes + 1).reshape(-1, holes) * rng.choice(
            [-1, 1], (pigeons + 1, holes)
        )
        lines = [
            row[rng.permutation(holes) > 0].tolist() if rng.random() < 0.4 else row.tolist()
            for row in cells[:pigeons]
        ]
        extra = [
            (rng.choice(cells.ravel(), 3, False) * rng.choice([-1, 1], 3)).tolist() for _ in range(trial % 4)
        ]
        graph = needing(cells.T.tolist(), lines + extra, weights={1: 0.3, -7: 2.0})
        if (tighter := with_pigeonholes(graph, ANY_SIZE)) is not None:
            assert ganak.count(tighter) == pytest.approx(ganak.count(graph), abs=1e-9)
            added += 1
        assert tighter is not None or holes > pigeons or extra  # An extra clause can split a group.
    assert 15 <= added < 30


def test_latin_squares_are_counted_from_their_shortest_encoding():
    graph = shortest_latin_squares(9)
    assert with_pigeonholes(graph, Options()).num_factors == 243 * (1 + 36)
    found = estimate(graph)
    assert found.ln_z == pytest.approx(math.log(5_524_751_496_156_892_842_531_225_600), abs=0.3)


def test_the_programme_is_solved_whenever_it_is_a_small_part_of_the_work():
    simplified = simplify(shortest_latin_squares(8), 0.3)
    hurried, unhurried = (
        preprocessed(simplified, 0.3, Options(), horizon, lambda: False) for horizon in (1e8, 3e8)
    )
    assert hurried is simplified and unhurried.reduced.num_factors == 192 * (1 + 28)
