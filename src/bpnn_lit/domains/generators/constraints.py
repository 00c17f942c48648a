"""Random constraint problems. Dense ones may be unsatisfiable."""

import itertools

import numpy as np

from bpnn_lit import limits
from bpnn_lit.domains.settings import check_number, check_whole
from bpnn_lit.graph.factor_graph import FactorGraph


def random_ksat(
    rng: np.random.Generator, variables: int = 40, ratio: float = 3.0, width: int = 3
) -> FactorGraph:
    """`ratio` clauses per variable, each on `width` distinct variables with random signs."""
    check_whole("variables", variables)
    check_number("ratio", ratio)
    check_whole("width", width, most=variables)
    clauses = round(ratio * variables)
    limits.check("literals", clauses * width)
    literals = (_subsets(rng, clauses, variables, width) + 1) * rng.choice([-1, 1], (clauses, width))
    return FactorGraph.from_literals(variables, literals.ravel(), width * np.arange(clauses + 1))


def colouring(
    rng: np.random.Generator, nodes: int = 20, degree: float = 3.0, colours: int = 3
) -> FactorGraph:
    """The proper colourings of a random graph of mean `degree`, with a variable per node and colour."""
    check_whole("nodes", nodes, least=2)
    check_number("degree", degree, most=nodes - 1)
    check_whole("colours", colours)
    limits.check("literals", round(nodes * colours * (colours + degree)))
    pairs = nodes * (nodes - 1) // 2
    ranks = rng.choice(pairs, min(pairs, round(nodes * degree / 2)), replace=False)
    later = ((1 + np.sqrt(1 + 8 * ranks)) / 2).astype(np.int64)
    edges = np.stack([ranks - later * (later - 1) // 2, later], axis=1)

    has_colour = np.arange(1, nodes * colours + 1).reshape(nodes, colours)
    at_most_one = [[-a, -b] for node in has_colour.tolist() for a, b in itertools.combinations(node, 2)]
    differ = -has_colour[edges].transpose(0, 2, 1).reshape(-1, 2)
    return FactorGraph.from_clauses(has_colour.tolist() + at_most_one + differ.tolist(), nodes * colours)


def _subsets(rng: np.random.Generator, count: int, population: int, size: int) -> np.ndarray:
    """[count, size] uniform subsets, by Floyd's method run on all rows at once."""
    chosen = np.empty((count, size), np.int64)
    for column, top in enumerate(range(population - size, population)):
        draw = rng.integers(top + 1, size=count)
        chosen[:, column] = np.where((chosen[:, :column] == draw[:, None]).any(axis=1), top, draw)
    return rng.permuted(chosen, axis=1)
