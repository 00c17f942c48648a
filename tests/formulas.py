"""Small formulas, their solutions by brute force, and running one of the counter's stages on them."""

import itertools
import math

import numpy as np
from oracles import random_formula

from bpnn_lit import FactorGraph
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Budget
from bpnn_lit.graph.simplify import simplify


def small_formulas(count=40):
    rng = np.random.default_rng(0)
    for trial in range(count):
        yield random_formula(rng, 9, 6 + trial % 20, trial % 3, 1 + (trial % 5 > 0), 4, weighted=trial % 2)


def solutions_of(clauses):
    """Rows of 1 and -1, by trying every assignment."""
    rows = np.array(list(itertools.product((1, -1), repeat=clauses.num_variables)), np.int8)
    return rows[satisfies(clauses, rows > 0)]


def satisfies(clauses, rows):
    holds = (rows[:, clauses.literals >> 1] > 0) != (clauses.literals & 1)
    return np.logical_or.reduceat(holds, clauses.starts[:-1], axis=1).all(1)


def latin_squares(order):
    """Exactly one symbol in each cell, and each symbol exactly once in each row and column."""
    cube = np.arange(1, order**3 + 1).reshape(order, order, order)
    lines = [line.tolist() for axis in range(3) for line in np.moveaxis(cube, axis, -1).reshape(-1, order)]
    return FactorGraph.from_clauses(
        lines + [[-a, -b] for line in lines for a, b in itertools.combinations(line, 2)]
    )


def shortest_latin_squares(order):
    """At most one symbol in each cell, and each symbol at least once in each row and column."""
    cube = np.arange(1, order**3 + 1).reshape(order, order, order)
    cells, rows, columns = (np.moveaxis(cube, axis, -1).reshape(-1, order).tolist() for axis in range(3))
    pairs = [[-a, -b] for cell in cells for a, b in itertools.combinations(cell, 2)]
    return FactorGraph.from_clauses(pairs + rows + columns)


def problem_of(graph, **wishes):
    """With as little simplification as there can be, so that the stage does the work."""
    return Problem(graph if graph.shown is not None else simplify(graph, 0), **wishes)


def run_stage(kind, problem, work, seed=0, **options):
    stage = kind(problem, Options(**options), np.random.default_rng(seed))
    return stage.run(Budget(work, horizon=work if work < math.inf else 1e12))
