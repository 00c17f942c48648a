"""From assignments of a reduced projection to solutions of the whole formula."""

import numpy as np

from bpnn_lit.counter.projection import Reduction
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.extension import States


def completed(graph: FactorGraph, reduction: Reduction, states: States, rng: np.random.Generator) -> States:
    """The shown variables that the reduction left free are drawn, and a SAT solver finds the hidden ones."""
    from pysat.solvers import Cadical195

    clauses = Clauses.of(graph)
    shown, gains = clauses.counted, clauses.ln_weights[::2] - clauses.ln_weights[1::2]
    values = rng.logistic(size=(len(states), clauses.num_variables)) < gains
    fixed = np.flatnonzero(reduction.values)
    values[:, fixed] = reduction.values[fixed] > 0
    values[:, reduction.kept] = states[:, : len(reduction.kept)] > 0
    with Cadical195(bootstrap_with=clauses.as_dimacs()) as solver:
        for row in values:
            is_solved = solver.solve(np.where(row[shown], shown + 1, -shown - 1).tolist())
            assert is_solved, "a stage gave shown values that extend to no solution"
            model = np.array(solver.get_model())
            row[: len(model)] = model > 0
    return values[:, : graph.num_variables].astype(np.int32)
