"""An answer, and what can be said for it."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

# Fixed sentences, so that a run over many files can print each once.
NOT_CONVERGED = "BP did not converge, so its estimate may be far off"
NOT_CALIBRATED = "the model has no calibration, so there is no interval"
UNFAMILIAR = "the graph is unlike those that the model was calibrated on, so there is no interval"
UNFAMILIAR_WIDENED = "the core is unlike the training data, so the interval is widened and not calibrated"
UNFAMILIAR_PLAIN = "the core is unlike the training data, so this is plain BP's estimate, with no interval"
LOPSIDED = "a few samples carry all the weight, so there is no interval and the estimate may be far too low"
LOPSIDED_PLAIN = "a few samples carry all the weight, so this is plain BP's estimate, with no interval"
ONLY_A_BOUND = "the core is unlike the training data and BP did not converge, so this is mean field's bound"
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
        interval: 90% interval on ln Z; None for an exact answer, and when there is no calibrated one.
        marginals: when asked for and Z is not 0, each variable's probabilities (false before true).
        converged: whether the iteration that gave `ln_z` reached a fixed point; None if none was run to one.
        satisfiable: whether Z is above 0; None when that is not established.
        count: Z itself, when it is an unweighted count that is known to the last digit.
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


def exact_result(ln_z: float, method: str = "elimination", count: int | None = None) -> Result:
    return Result(float(ln_z), "exact", method, satisfiable=bool(ln_z > -math.inf), count=count)
