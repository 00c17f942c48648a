"""Bayesian networks as formulas, after Sang, Beame and Kautz (2005), without the weights."""

import itertools

import numpy as np

from bpnn_lit import limits
from bpnn_lit.domains.settings import check_number, check_whole
from bpnn_lit.graph.factor_graph import FactorGraph


def dqmr(
    rng: np.random.Generator, causes: int = 50, findings: int = 50, parents: int = 4, observed: float = 0.2
) -> FactorGraph:
    """A two-layer diagnosis network: each finding is the OR of `parents` random causes. Always satisfiable.

    Each finding is observed with probability `observed`, as present or absent with equal odds.
    """
    check_whole("causes", causes)
    check_whole("findings", findings)
    check_whole("parents", parents, most=causes)
    check_number("observed", observed, most=1)
    limits.check("literals", findings * (3 * parents + 2))
    inputs = [(rng.choice(causes, parents, replace=False) + 1).tolist() for _ in range(findings)]
    clauses = []
    for finding, its_causes in enumerate(inputs, causes + 1):
        clauses += [[-cause, finding] for cause in its_causes]
        clauses.append([-finding, *its_causes])

    seen = np.flatnonzero(rng.random(findings) < observed).tolist()
    ruled_out = {cause for index in seen if rng.random() < 0.5 for cause in inputs[index]}
    # Reading every observation off one world (all other causes present) keeps them consistent.
    clauses += [[(causes + 1 + index) * (-1 if ruled_out.issuperset(inputs[index]) else 1)] for index in seen]
    return FactorGraph.from_clauses(clauses, causes + findings)


def grid_network(rng: np.random.Generator, size: int = 10, deterministic: float = 0.9) -> FactorGraph:
    """A size × size network whose nodes depend on the ones above and to the left. Always satisfiable.

    Every row of a node's conditional table has a chance variable. A share `deterministic` of the nodes
    ignore theirs, and are a random function of their parents. The last node is observed.
    """
    check_whole("size", size)
    check_number("deterministic", deterministic, most=1)
    limits.check("literals", 32 * size * size)
    variables = size * size
    world = {1: bool(rng.integers(2))}
    clauses = []
    for node in range(2, size * size + 1):
        row, column = divmod(node - 1, size)
        parents = [node - 1] * (column > 0) + [node - size] * (row > 0)
        is_deterministic = rng.random() < deterministic
        for values in itertools.product((True, False), repeat=len(parents)):
            variables += 1
            unless = [-parent if value else parent for parent, value in zip(parents, values, strict=True)]
            outcome = bool(rng.integers(2))
            if is_deterministic:
                clauses.append([*unless, node if outcome else -node])
            else:
                clauses += [[*unless, -variables, node], [*unless, variables, -node]]
            if values == tuple(world[parent] for parent in parents):
                world[node] = outcome
    last = size * size
    return FactorGraph.from_clauses([*clauses, [last if world[last] else -last]], variables)
