"""The neighbours of a heavy draw, which lead an importance sampler off a lesser mode."""

import math

import numpy as np
import pytest
from formulas import problem_of, run_stage, satisfies

from bpnn_lit import FactorGraph
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import answers
from bpnn_lit.counter.stage import finished
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling, SampleSearch
from bpnn_lit.counter.stages.importance_sampling.neighbours import Neighbourhood
from bpnn_lit.graph.clauses import Clauses

ROOM = 1000


def rewarded_circuit(seed, inputs=18, gates=400, rewards=80):
    """Some gates earn about 10 nats for their rarer value. Also ln Z, by trying every input."""
    rng, clauses = np.random.default_rng(seed), []
    values = [None, *((np.arange(2**inputs) >> bit & 1).astype(bool) for bit in range(inputs))]
    for _ in range(gates):
        sources = rng.choice(len(values) - 1, rng.integers(2, 4), replace=False) + 1
        sources, output = (sources * rng.choice([-1, 1], len(sources))).tolist(), len(values)
        values.append(np.logical_and.reduce([values[abs(each)] == (each > 0) for each in sources]))
        clauses += [*([-output, each] for each in sources), [output, *(-each for each in sources)]]
    weights, ln_weights = {}, np.zeros(2**inputs)
    for gate in rng.choice(np.arange(inputs + 1, len(values)), rewards, replace=False).tolist():
        rare, reward = gate if values[gate].mean() < 0.5 else -gate, rng.exponential(10)
        weights |= {rare: math.exp(reward), -rare: 1.0}
        ln_weights += reward * (values[gate] == (rare > 0))
    graph = FactorGraph.from_clauses(clauses, len(values) - 1, weights=weights)
    return problem_of(graph), np.logaddexp.reduce(ln_weights)


def around(clauses, centre):
    neighbourhood = Neighbourhood(new_solver(clauses, ROOM, 0), Options(), np.random.default_rng(0))
    neighbourhood.move(np.zeros(1), centre[None], 1)
    return neighbourhood


def tried(neighbourhood, clauses, drawing=math.inf):
    return finished(neighbourhood.solutions(32, clauses.counted, drawing))


def test_a_neighbour_changes_one_variable_and_only_what_must_follow():
    twins = [[sign * v, -sign * (v + 20)] for v in range(1, 21) for sign in (1, -1)]
    clauses = Clauses.of(FactorGraph.from_clauses(twins))
    centre = np.tile(np.random.default_rng(0).choice(np.int8([-1, 1]), 20), 2)
    neighbourhood = around(clauses, centre)
    found = np.vstack([tried(neighbourhood, clauses) for _ in range(60)])
    assert satisfies(clauses, found).all() and ((found != centre).sum(1) == 2).all()
    flips = (found != centre).sum(0)
    assert flips.min() > 0 and flips[0] > 2 * flips[19]


def test_a_formula_with_one_solution_has_no_other_neighbour():
    clauses = Clauses.of(FactorGraph.from_clauses([[1, 2], [1, -2], [-1, 2], [-2, 3, 4], [-3, 4], [-4, 3]]))
    assert (tried(around(clauses, np.ones(4, np.int8)), clauses) == 1).all()


def test_neighbours_keep_to_their_share_and_grow_fewer_while_none_is_heavier():
    clauses = Clauses.of(FactorGraph.from_clauses([[v, v + 1] for v in range(1, 1000)]))
    neighbourhood = around(clauses, centre := np.ones(1000, np.int8))
    for _ in range(10):
        assert not len(neighbourhood.move(np.array([0.0, -1.0]), np.stack([centre, centre]), 1))
    assert len(tried(neighbourhood, clauses)) == 1
    assert neighbourhood.move(np.array([0.0, 1.0]), np.stack([centre, centre]), 1).tolist() == [1]
    assert len(tried(neighbourhood, clauses)) > 3 and not len(tried(neighbourhood, clauses, drawing=1.0))


@pytest.fixture(scope="module")
def circuits():
    return [rewarded_circuit(seed) for seed in range(100, 112)]


def test_neighbours_lead_the_sampler_to_a_heavy_mode_that_its_draws_miss(circuits):
    def error(**options):
        return sum(
            abs(run_stage(ImportanceSampling, problem, 3e8, seed, **options).ln_z - ln_z)
            for problem, ln_z in circuits
            for seed in range(2)
        )

    assert error() < error(neighbours_work=0) / 2


def test_importance_samplers_that_rest_on_one_mode_do_not_confirm_each_other(circuits):
    stages = [ImportanceSampling, SampleSearch]
    found = [
        answer
        for problem, _ in circuits[:4]
        for answer in answers(problem, Options(tolerance=0), Limits(work=2e8), stages)
        if len(answer.sources) == len(stages)
    ]
    assert found and all(answer.is_unchecked for answer in found)


def test_a_sampler_that_is_still_climbing_seldom_gives_an_interval_far_below_the_truth(circuits):
    def misses(**options):
        return sum(
            answer.interval[1] < ln_z - 1
            for problem, ln_z in circuits
            for answer in answers(problem, Options(**options), Limits(work=1e8), [ImportanceSampling])
        )

    assert misses() < misses(halfway_error=math.inf) / 2
