"""Graphs for the shipped models: generated ones just too wide to finish, and variants of real ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.domains import generators
from bpnn_lit.graph.factor_graph import FactorGraph

Rng = np.random.Generator


def _whole(rng: Rng, low: int, high: int) -> int:
    return int(rng.integers(low, high + 1))


def _ksat(rng: Rng) -> FactorGraph:
    width, variables, ratio = [(2, 700, 1.0), (3, 64, 4.2), (3, 64, 4.2), (4, 34, 8.5)][rng.integers(4)]
    size = int(variables * rng.uniform(0.7, 1.0))
    return generators.random_ksat(rng, size, ratio * rng.uniform(0.4, 1.0), width)


def _circuit(rng: Rng) -> FactorGraph:
    shape = _whole(rng, 16, 40), _whole(rng, 300, 700), _whole(rng, 4, 14), _whole(rng, 3, 6)
    return generators.circuit(rng, *shape, xor_gates=rng.uniform(0, 0.4))


def with_weights(formula: FactorGraph, ln_weights: NDArray[np.float64]) -> FactorGraph:
    """A formula of clauses alone, with [variables, 2] ln weights."""
    return FactorGraph.from_literals(
        formula.num_variables,
        (formula.scope_variables + 1) * np.where(formula.negated, -1, 1),
        formula.scope_offsets,
        weighted_variables=np.arange(formula.num_variables),
        ln_weights=ln_weights,
    )


def _weighted(rng: Rng) -> FactorGraph:
    """A network with a weight on every literal. Unweighted, simplification finishes these at any size."""
    if rng.random() < 0.5:
        graph = generators.grid_network(rng, _whole(rng, 13, 19), rng.uniform(0.5, 0.9))
    else:
        graph = generators.dqmr(rng, _whole(rng, 36, 50), 45, 4, rng.uniform(0, 0.1))
    true = rng.uniform(0.1, 0.9, graph.num_variables)
    return with_weights(graph, np.log([1 - true, true]).T)


def _ising(rng: Rng) -> FactorGraph:
    field, coupling = np.exp(rng.uniform(-2.5, 0.7)), np.exp(rng.uniform(-0.7, 2.7))
    return generators.ising_grid(rng, _whole(rng, 10, 16), field, coupling, bool(rng.random() < 0.4))


def markov(rng: Rng, bits: tuple[float, float] = (14, 22)) -> FactorGraph:
    """Random tables on random scopes, with a prior on each variable. `bits` is about its range of widths."""
    states, arity = [(2, 2), (2, 3), (2, 4), (3, 2), (4, 2), (8, 2)][rng.integers(6)]
    degree = rng.uniform(3.0, 7.0) if arity == 2 else rng.uniform(2.2, 4.0)
    count = int(rng.uniform(*bits) / np.log2(states) * (1 + 7 / (degree * (arity - 1) - 1.5)))
    strength, zeros = np.exp(rng.uniform(-1, 1.3)), rng.choice([0, 0, 0.08])
    scopes = [rng.choice(count, arity, replace=False).tolist() for _ in range(int(count * degree / arity))]
    shape = (states,) * arity
    tables = [
        (s, np.where(rng.random(shape) < zeros, -np.inf, rng.normal(0, strength, shape))) for s in scopes
    ]
    priors = [([variable], rng.normal(0, 0.5, states)) for variable in range(count)]
    return FactorGraph.from_tables([states] * count, [*tables, *priors], log=True)


def _boltzmann(rng: Rng) -> FactorGraph:
    side, strength = _whole(rng, 13, 18), np.exp(rng.uniform(-2, 0.5))
    mean, agree = strength * rng.choice([0, 0.5]), np.array([[1.0, -1.0], [-1.0, 1.0]])
    pairs = [([i, side + j], rng.normal(mean, strength) * agree) for i in range(side) for j in range(side)]
    priors = [([variable], rng.normal(0, 0.5, 2)) for variable in range(2 * side)]
    return FactorGraph.from_tables([2] * (2 * side), [*pairs, *priors], log=True)


GENERATED: dict[str, Callable[[Rng], FactorGraph]] = {
    "ksat": _ksat,
    "circuit": _circuit,
    "weighted": _weighted,
    "colouring": lambda rng: generators.colouring(rng, _whole(rng, 28, 48), rng.uniform(2.8, 4.0), 3),
    "ising": _ising,
    "markov": markov,
    "boltzmann": _boltzmann,
    "sbm": lambda rng: generators.block_model(rng, _whole(rng, 16, 21), within=0.7, between=0.3),
}


def shuffled(graph: FactorGraph, rng: Rng) -> FactorGraph:
    """The same Z, with the variables renumbered and, where there are no tables, some flipped."""
    names = rng.permutation(graph.num_variables)
    flipped = rng.random(graph.num_variables) < (0 if len(graph.ln_tables) else 0.5)
    return replace(
        graph,
        cardinalities=graph.cardinalities[np.argsort(names)],
        scope_variables=names[graph.scope_variables].astype(np.int32),
        negated=graph.negated ^ flipped[graph.scope_variables],
    )


def conditioned(graph: FactorGraph, rng: Rng) -> FactorGraph:
    """With one to four random variables fixed to random states."""
    chosen = rng.choice(graph.num_variables, min(_whole(rng, 1, 4), graph.num_variables), replace=False)
    return graph.condition({int(v): int(rng.integers(graph.cardinalities[v])) for v in chosen})
