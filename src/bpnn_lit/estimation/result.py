"""An answer, and what can be said for it."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph

ROUGH_HALF_WIDTH = 1.0  # An interval wider than this each way earns a note.

# Fixed sentences, so that a run over many files can print each once.
NOT_CONVERGED = "BP did not converge, so its estimate may be far off"
NOT_CALIBRATED = "the model has no calibration, so there is no interval"
UNFAMILIAR = "the graph is unlike those that the model was calibrated on, so there is no interval"
UNSIMPLIFIED = "the shipped models need simplification, so this is plain BP's estimate, with no interval"
NOT_SAMPLED = "sampling got nowhere within the budget, so the estimate is a guess, and may be far off"
ROUGH = "the samplers have not converged, and ln Z is more likely above the estimate than below it"
UNCHECKED = "the budget ended before a second technique had confirmed the estimate, so it may be too low"
MAYBE_UNSATISFIABLE = "no solution was found within the budget, so the true count could be 0"
APPROXIMATE_MARGINALS = "the marginals are approximate"
PROBABLE_BOUND = "F2's lower bound holds with probability 0.95"
NO_WHOLE_COUNT = "ln Z is exact, but the last digits of the count need Ganak, which gave no answer"
APPROXMC_GUARANTEE = "ApproxMC is within a factor of 1.8 with probability 0.8"


@dataclass(frozen=True)
class Result:
    """The answer for one graph.

    Attributes:
        ln_z: -inf when Z is 0.
        kind: `exact` or `lower_bound` only where a theorem says so, and otherwise `estimate`.
        method: what gave `ln_z`, which is `elimination` when simplification finished the graph.
        interval: 90% interval on ln Z; None for an exact answer, and for a method that has none.
        marginals: when asked for and Z is not 0, each variable's probabilities (false before true).
        converged: whether the iteration that gave `ln_z` reached a fixed point; None if none was run to one.
        satisfiable: whether Z is above 0; None when that is not established.
        count: Z itself, when it is an unweighted count that is known to the last digit.
        bounds: on ln Z, which hold by a theorem, always or with probability 0.99. An end may be infinite.
        marginal_error: the largest standard error of any of `marginals`; 0 if exact, None if unknown.
    """

    ln_z: float
    kind: Literal["exact", "lower_bound", "estimate"]
    method: str
    interval: tuple[float, float] | None = None
    marginals: list[NDArray[np.float64]] | None = None
    converged: bool | None = None
    satisfiable: bool | None = None
    notes: tuple[str, ...] = ()
    count: int | None = field(default=None, repr=False)  # Python refuses to print one of over 4300 digits.
    bounds: tuple[float, float] | None = None
    marginal_error: float | None = None


def exact_result(ln_z: float, method: str = "elimination", count: int | None = None) -> Result:
    ln_z = float(ln_z)
    return Result(ln_z, "exact", method, satisfiable=ln_z > -math.inf, count=count, bounds=(ln_z, ln_z))


def within(graph: FactorGraph, found: Result) -> Result:
    """With the estimate inside the interval, and that inside the bounds. No count lies between 0 and 1."""
    if found.kind == "exact" or found.bounds is None or found.interval is None:
        return found
    low, high = found.bounds
    least = min(max(low, graph.ln_constant), high) if graph.is_count else low
    low = least if found.satisfiable else low
    ln_z = min(max(found.ln_z, least), high)
    interval = min(max(found.interval[0], low), ln_z), max(min(found.interval[1], high), ln_z)
    return replace(found, ln_z=ln_z, interval=interval, bounds=(low, high))
