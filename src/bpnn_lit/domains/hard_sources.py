"""Generated graphs that are too wide to eliminate at once, so that the stages have to compete for them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bpnn_lit.domains import generators
from bpnn_lit.domains.counter_sources import Rng, markov, with_weights
from bpnn_lit.domains.unlabelled import FAMILIES
from bpnn_lit.graph.factor_graph import FactorGraph


def _dense_ksat(rng: Rng) -> FactorGraph:
    width, most, threshold = [(3, 260, 4.2), (3, 260, 4.2), (4, 100, 9.6), (5, 60, 20.0)][rng.integers(4)]
    variables = int(most * rng.uniform(0.4, 1))
    return generators.random_ksat(rng, variables, threshold * rng.uniform(0.75, 1), width)


def _far_weights(rng: Rng) -> FactorGraph:
    """Random 3-SAT whose weights lie anywhere from near each other to hundreds of nats apart."""
    count, spread = int(rng.integers(55, 160)), np.exp(rng.uniform(0, 6))
    formula = generators.random_ksat(rng, count, rng.uniform(2.2, 4.0))
    return with_weights(formula, rng.normal(0, spread, (count, 2)))


def _ising(rng: Rng) -> FactorGraph:
    field, coupling = np.exp(rng.uniform(-2.5, 0.7)), np.exp(rng.uniform(-0.5, 2.5))
    return generators.ising_grid(rng, int(rng.integers(17, 45)), field, coupling, bool(rng.random() < 0.3))


def _projected(rng: Rng) -> FactorGraph:
    graph = FAMILIES[["circuit", "sparse_ksat", "one_hot"][rng.integers(3)]](rng)
    return replace(graph, shown=np.arange(int(graph.num_variables * rng.uniform(0.1, 0.7)), dtype=np.int32))


HARD: dict[str, Callable[[Rng], FactorGraph]] = {
    **{name: FAMILIES[name] for name in ("circuit", "weighted", "sparse_ksat", "lattice", "one_hot")},
    "dense_ksat": _dense_ksat,
    "colouring": lambda rng: generators.colouring(rng, int(rng.integers(50, 200)), rng.uniform(2.8, 4.4), 3),
    "far_weights": _far_weights,
    "projected": _projected,
    "ising": _ising,
    "markov": lambda rng: markov(rng, bits=(28, 70)),
    "sbm": lambda rng: generators.block_model(rng, int(rng.integers(28, 70)), within=0.7, between=0.3),
}
