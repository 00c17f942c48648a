"""Running one stage on a core that simplification was not allowed to finish."""

import itertools
import math

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Budget
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify

TINY_EFFORT = 1e-7  # Finds an order, and is too little to follow it.


def problem_of(graph, **wants):
    return Problem(simplify(graph, TINY_EFFORT), **wants)


def run_stage(stage, problem, work=math.inf, seed=0, **options):
    assert problem.simplified.ln_z is None and stage.applies(problem, Options(**options))
    return stage(problem, Options(**options), np.random.default_rng(seed)).run(Budget(work))


def dense_tables(seed, sizes=(2, 3, 2, 4, 2, 3, 2, 2, 3), zeros=0.0, scale=1.0):
    """Every pair has a table, so no variable is cheap to sum out, and a few triples do."""
    rng, sizes = np.random.default_rng(seed), np.array(sizes)
    scopes = [list(pair) for pair in itertools.combinations(range(len(sizes)), 2)]
    scopes += [rng.choice(len(sizes), 3, replace=False) for _ in range(4)]
    shapes = [tuple(sizes[scope]) for scope in scopes]
    tables = [np.where(rng.random(shape) < zeros, -np.inf, rng.normal(0, scale, shape)) for shape in shapes]
    return FactorGraph.from_tables(sizes, zip(scopes, tables, strict=True), log=True)


def ln_joint(graph):
    """The ln weight of every assignment, with an axis for each variable."""
    states = np.indices(graph.cardinalities, sparse=True)
    joint = np.full(graph.cardinalities, graph.ln_constant)
    for factor in range(graph.num_factors):
        joint += graph.ln_table(factor)[tuple(states[variable] for variable in graph.scope(factor))]
    return joint


def ln_total(graph):
    return float(np.logaddexp.reduce(ln_joint(graph), axis=None))


def assert_distributed_by_weight(graph, states):
    """Pearson's test, with the rare assignments pooled. A true sample fails about one time in 10^5."""
    joint = ln_joint(graph).ravel()
    expected = len(states) * np.exp(joint - np.logaddexp.reduce(joint))
    seen = np.bincount(np.ravel_multi_index(np.transpose(states), graph.cardinalities), minlength=len(joint))
    assert not seen[joint == -np.inf].any()
    order = np.argsort(expected)
    cells = np.unique((np.cumsum(expected[order]) - expected[order]) // 25, return_inverse=True)[1]
    seen, expected = np.bincount(cells, seen[order]), np.bincount(cells, expected[order])
    assert (np.square(seen - expected) / expected).sum() < len(seen) + 5 * math.sqrt(2 * len(seen)) + 12


def ising_torus(side, coupling):
    """The graph, and its ln Z by Kaufman's closed form (1949)."""
    sites, table = np.arange(side**2).reshape(side, side), coupling * np.array([[1.0, -1.0], [-1.0, 1.0]])
    edges = [edge for axis in (0, 1) for edge in zip(sites.flat, np.roll(sites, 1, axis).flat, strict=True)]
    graph = FactorGraph.from_tables([2] * side**2, [(edge, table) for edge in edges], log=True)
    angles = np.pi * np.arange(2 * side) / side
    gammas = np.arccosh(np.maximum(np.cosh(2 * coupling) / np.tanh(2 * coupling) - np.cos(angles), 1))
    gammas[0] = 2 * coupling + np.log(np.tanh(coupling))
    terms = np.array([2 * f(side * gammas[odd::2] / 2) for odd in (0, 1) for f in (np.cosh, np.sinh)])
    ln_products, signs = np.log(np.abs(terms)).sum(axis=1), np.sign(terms).prod(axis=1)
    ln_sum = ln_products.max() + np.log(signs @ np.exp(ln_products - ln_products.max()) / 2)
    return graph, ln_sum + side**2 / 2 * np.log(2 * np.sinh(2 * coupling))
