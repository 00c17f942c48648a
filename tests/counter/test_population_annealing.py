"""The kernels of population annealing, which keep a replica in each bit, against plain arrays."""

import itertools

import numpy as np
import pytest

from bpnn_lit import FactorGraph
from bpnn_lit.counter.stages.population_annealing.cooling import Ladder, cool
from bpnn_lit.counter.stages.population_annealing.metropolis import LANES, Sweeper
from bpnn_lit.counter.stages.population_annealing.population import Population, resample
from bpnn_lit.graph.clauses import Clauses


def random_clauses(rng, variables, count, widest):
    scopes = [rng.permutation(variables)[: rng.integers(2, widest + 1)] + 1 for _ in range(count)]
    signed = [(scope * rng.choice([-1, 1], len(scope))).tolist() for scope in scopes]
    weights = {sign * v: rng.uniform(0.3, 1) for v in range(1, variables + 1) for sign in (1, -1)}
    return Clauses.of(FactorGraph.from_clauses(signed, weights=weights))


def violations_of(clauses, states):
    holds = states[:, clauses.literals >> 1] != clauses.literals & 1
    return (~np.logical_or.reduceat(holds, clauses.starts[:-1], axis=1)).sum(axis=1)


def cooled(clauses, rng, blocks, betas, sweeps, resampling_share):
    ladder = Ladder(np.array(betas, float), sweeps, resampling_share, *np.zeros((2, len(betas))))
    population = Population.empty(blocks, len(clauses.ln_weights))
    cool(Sweeper.of(clauses, rng), ladder, population, 0, blocks * len(betas))
    return ladder, population


@pytest.mark.parametrize(("variables", "count", "widest"), [(5, 3, 2), (8, 400, 3), (200, 90, 200)])
def test_each_replicas_violations_are_those_of_its_state(variables, count, widest):
    rng = np.random.default_rng(0)
    clauses = random_clauses(rng, variables, count, widest)
    _, population = cooled(clauses, rng, 2, [0, 0.1, 0.2], 1, 1.0)
    states = population.states(np.arange(2 * LANES))
    assert np.array_equal(population.violations, violations_of(clauses, states))


@pytest.mark.parametrize("count", [10, 300], ids=["sparse", "more uses than the registers count"])
@pytest.mark.parametrize("resampling_share", [0.0, 1.0])
def test_a_run_finds_the_distribution_and_ln_z_of_enumeration(count, resampling_share):
    rng = np.random.default_rng(1)
    clauses, beta = random_clauses(rng, 6, count, 4), 0.4
    ladder, population = cooled(clauses, rng, 40, np.linspace(0, beta, 30), 2, resampling_share)
    states = np.array(list(itertools.product([0, 1], repeat=6)))
    ln_weights = [clauses.ln_weight(state > 0) for state in states] - beta * violations_of(clauses, states)
    ln_z = np.logaddexp.reduce(ln_weights)
    assert clauses.ln_unconstrained + ladder.ln_factors.sum() == pytest.approx(ln_z, abs=0.02)
    codes = population.states(np.arange(40 * LANES)) @ 2 ** np.arange(6)[::-1]
    shares = np.bincount(codes, population.weights, 64) / (40 * LANES)
    assert np.abs(shares - np.exp(ln_weights - ln_z)).sum() < 0.08


@pytest.mark.parametrize("variables", [40, 64, 150])
def test_resampling_gives_each_replica_whole_copies_in_proportion_to_its_weight(variables):
    rng, replicas = np.random.default_rng(2), np.arange(3 * LANES)
    population = Population.empty(3, 2 * variables)
    population.blocks[:, ::2] = rng.integers(2**64, size=population.blocks[:, ::2].shape, dtype=np.uint64)
    population.blocks[:, 1::2] = ~population.blocks[:, ::2]
    population.weights[:] = weights = rng.dirichlet(np.ones(len(replicas))) * len(replicas)
    before = {state.tobytes(): replica for replica, state in enumerate(population.states(replicas))}
    resample(population, rng.random())
    parents = [before[state.tobytes()] for state in population.states(replicas)]
    assert np.abs(np.bincount(parents, minlength=len(replicas)) - weights).max() < 1
    assert np.array_equal(population.blocks[:, 1::2], ~population.blocks[:, ::2])
