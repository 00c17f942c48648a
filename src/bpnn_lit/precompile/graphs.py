"""One small graph of each kind that takes its own path through the kernels."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from bpnn_lit.domains.generators import ising_grid, random_ksat
from bpnn_lit.graph.factor_graph import FactorGraph

# Enough clauses to be probed, few enough to leave solutions, and a core that takes milliseconds to count.
_VARIABLES, _RATIO = 48, 3.5
_STATES = (2, 3, 4) * 3


@functools.cache
def graphs() -> dict[str, FactorGraph]:
    """No variable of their cores is cheap to sum out."""
    rng = np.random.default_rng(0)
    formula = random_ksat(rng, _VARIABLES, _RATIO)
    clauses = ((formula.scope_variables + 1) * np.where(formula.negated, -1, 1)).reshape(-1, 3).tolist()
    xors, weights = [[1, 2, 3, 4], [4, 5, -6]], {v: 0.3 for v in range(1, _VARIABLES, 2)}
    weighted = FactorGraph.from_clauses(clauses, _VARIABLES, xors=xors, weights=weights)
    return {
        "formula": formula,
        "weighted": weighted,
        "projected": replace(formula, shown=np.arange(_VARIABLES // 2, dtype=np.int32)),
        "weighted and projected": FactorGraph.from_clauses(
            clauses, _VARIABLES, xors=xors, weights=weights, shown=range(1, _VARIABLES // 2)
        ),
        "Boolean pairs": ising_grid(rng, 12),
        "tables": _all_pairs(rng, ln_spread=1.0, zeros=0.02),
        "tables that need logarithms": _all_pairs(rng, ln_spread=300.0, zeros=0.0),
    }


def wide_graphs() -> list[FactorGraph]:
    """Too wide for simplification to finish with the effort that gives the counter its first rounds."""
    rng = np.random.default_rng(0)
    return [random_ksat(rng, 2 * _VARIABLES, _RATIO), ising_grid(rng, 24)]


def _all_pairs(rng: np.random.Generator, ln_spread: float, zeros: float) -> FactorGraph:
    scopes = [*itertools.combinations(range(len(_STATES)), 2), (0, 1, 2)]
    shapes = [[_STATES[variable] for variable in scope] for scope in scopes]
    tables = [
        np.where(rng.random(shape) < zeros, -np.inf, rng.normal(0, ln_spread, shape)) for shape in shapes
    ]
    return FactorGraph.from_tables(_STATES, zip(scopes, tables, strict=True), log=True)
