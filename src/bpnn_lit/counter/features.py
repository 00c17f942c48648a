"""What the selector reads of a problem: counts and shares that one pass gives, as in SATzilla.

None changes when variables are flipped. Stored selectors were trained on these, in this order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.problem import Problem
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import XOR
from bpnn_lit.nn.profile import MARGINS, profile

_WIDTH_CLASSES = [3, 4, 5, 9]  # Binary, ternary, of four, short and long clauses.
_WIDEST = 100.0  # In nats. It stands for the cost of an order when none was found.
OF_CLAUSES, OF_CORE = 19, 5
FEATURES = OF_CLAUSES + OF_CORE + len(MARGINS)


def features_of(problem: Problem) -> NDArray[np.float64]:
    """[FEATURES], with zeros for those of a view that the problem lacks."""
    clauses = problem.clauses
    of_clauses = np.zeros(OF_CLAUSES) if clauses is None else _of_clauses(problem, clauses)
    of_core = np.zeros(OF_CORE) if problem.is_projected else _of_core(problem)
    return np.concatenate([of_clauses, of_core, profile(problem.reduced)])


def _of_clauses(problem: Problem, clauses: Clauses) -> list[float]:
    count, widths, firsts = clauses.num_variables, clauses.widths, clauses.starts[:-1]
    uses = np.bincount(clauses.literals, minlength=2 * count).reshape(-1, 2)
    degrees, variables = uses.sum(1), clauses.literals >> 1
    by_width = np.bincount(np.searchsorted(_WIDTH_CLASSES, widths, "right"), minlength=5) / len(widths)
    spans = np.maximum.reduceat(variables, firsts) - np.minimum.reduceat(variables, firsts)
    fields = np.abs(clauses.ln_weights[::2] - clauses.ln_weights[1::2])
    return [
        1.0,
        math.log(count),
        math.log(len(widths) / count),
        *np.sqrt(by_width),
        math.log(-np.log1p(-(0.5**widths)).sum() / count + 1e-3),  # How constrained a random one would be.
        math.log1p(degrees.std() / degrees.mean()),
        math.log(degrees.max() / degrees.mean()),
        (np.abs(uses[:, 0] - uses[:, 1]) / degrees.clip(1)).mean(),
        (uses.min(1) == 0).mean(),
        np.log1p(spans).mean() / math.log1p(count),  # Circuits are local, and random formulas are not.
        (problem.reduced.kinds == XOR).mean(),
        (fields > 0).mean(),
        np.log1p(fields).mean(),
        float(problem.is_projected),
        math.log((len(clauses.counted) + 1) / (count + 1)),
    ]


def _of_core(problem: Problem) -> list[float]:
    simplified = problem.simplified
    reach = np.zeros(2) if simplified.reach is None else np.log1p(simplified.reach)
    return [
        math.log1p(simplified.core_variables),
        simplified.core_variables / simplified.reduced.num_variables,
        math.log(min(math.log1p(simplified.order.entries), _WIDEST)),
        reach.mean(),
        (reach[::2] + reach[1::2]).max(),
    ]
