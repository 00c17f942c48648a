import math

import numpy as np
import pytest
from oracles import random_tables

from bpnn_lit.domains import generators
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.sampling import Evidence, explore
from bpnn_lit.solvers.sampling.guide import Guide

TINY_EFFORT = 1e-7  # Finds an order, and is too little to follow it.


def wide_tables(seed, zeros):
    return random_tables(np.random.default_rng(seed), 13, 40, zeros=zeros)


@pytest.mark.parametrize("informed", [False, True])
def test_a_beam_with_room_for_everything_is_exact_however_the_buckets_are_split(informed):
    for seed in range(6):
        graph = wide_tables(seed, zeros=0.05)
        guide = Guide(simplify(graph, TINY_EFFORT), cap=16, informed=informed)
        draw, ln_z = guide.draw(60_000, np.random.default_rng(0)), eliminate(graph).ln_z
        assert (draw.ln_z, draw.variance) == (pytest.approx(ln_z, abs=1e-9), 0)
        assert guide.ln_guess != pytest.approx(ln_z, abs=1e-4)


def test_a_guide_that_splits_nothing_is_exact():
    graph = wide_tables(0, zeros=0.05)
    assert Guide(simplify(graph, TINY_EFFORT), cap=2**18).ln_guess == pytest.approx(eliminate(graph).ln_z)


def test_a_narrow_beam_is_unbiased():
    graph, rng = generators.random_ksat(np.random.default_rng(1), 24, 2.5), np.random.default_rng(0)
    guide = Guide(simplify(graph, TINY_EFFORT), cap=16)
    ratios = np.exp(np.array([guide.draw(6, rng).ln_z for _ in range(4000)]) - eliminate(graph).ln_z)
    assert 0.1 < ratios.std() < 1.5
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios))


def test_a_search_repeats_and_comes_close():
    graph = generators.random_ksat(np.random.default_rng(2), 56, 3.6)
    evidence = explore(simplify(graph))
    assert evidence.work > 0 and evidence == explore(simplify(graph))
    assert evidence.ln_z == pytest.approx(ganak.count(graph), abs=0.3)


def test_a_search_stops_at_its_deadline_and_does_not_start_without_effort():
    graph = generators.random_ksat(np.random.default_rng(3), 110, 4.0)
    assert explore(simplify(graph), deadline=0.0).splits == 0 < explore(simplify(graph), 0.3).splits
    assert explore(simplify(graph), effort=0) == Evidence()
