"""Batches of dives from one proposal, which is tuned to the formula on the way."""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.solvers.diving.diver import Diver, Dives
from bpnn_lit.solvers.diving.network import Proposal
from bpnn_lit.solvers.diving.tuning import Tuning

_BATCH, _KEPT, _REHEARSED = 48, 12, 4
_SMALL = 3000  # Variables. Below this a long series takes larger batches, to spend less time in Python.
_WARM_UP = 0.3  # The share of dives that is not counted, as the first are the least well steered.
_URGENCY = 8.0  # How much more conflicts count for the order when every dive fails.
_HOPELESS = 60.0  # A ceiling that stays this far above the estimate is out of any budget's reach.


class Count(NamedTuple):
    """What some dives say of Z.

    Attributes:
        ln_z: ln of their mean, which is -inf if none found a solution.
        error: its relative standard error; 0 if there is proved to be no solution.
        effective: how many equally weighted dives they are worth.
        ln_ceiling: what ln Z would be if the upper half of their ln weights ran on as a normal distribution.
        climb: how far ln_z is above the mean ln weight of the first solutions, which tuning had to make up.
    """

    ln_z: float = -math.inf
    error: float = math.inf
    effective: float = 0.0
    ln_ceiling: float = math.inf
    dives: int = 0
    work: float = 0.0
    climb: float = 0.0

    def is_hopeless(self, margin: float = 1.0) -> bool:
        return _HOPELESS * margin < self.ln_ceiling - self.ln_z < math.inf


class Series:
    """Each batch is steered by earlier ones only, so each is unbiased.

    Attributes:
        heaviest, ln_heaviest: the solutions with the most weight so far, and their ln weights.
    """

    def __init__(self, diver: Diver, proposal: Proposal) -> None:
        variables = diver.clauses.num_variables
        self.diver, self.proposal, self.count = diver, proposal, Count()
        self.heaviest, self.ln_heaviest = np.zeros((0, variables), np.int8), np.zeros(0)
        self._tuning, self._ln_ratios = Tuning(variables), np.zeros(0)
        self._most_batches = min(1 + _SMALL // (variables + 1), 8)

    def extend(self, work: float, tolerance: float, deadline: float) -> Count:
        """Dive until the relative error is within the tolerance, or that much more work is done."""
        diver, end = self.diver, self.diver.work + work
        while diver.work < end and not (
            diver.refuted or self._is_done(tolerance) or time.monotonic() > deadline
        ):
            diver.conflicts[:] *= 0.9
            size = _BATCH * min(1 + len(self._ln_ratios) // 1000, self._most_batches)
            proposal = self._reordered()
            dives = diver.dive(proposal, size, self._tuning.values, end + work)
            self._ln_ratios = np.append(self._ln_ratios, dives.ln_ratios)
            counted = (1 - _WARM_UP) * len(self._ln_ratios)
            if counted < 20_000 or counted > 1.02 * self.count.dives:  # Keeps a long series linear.
                self.count = _summary(self._ln_ratios)
            if dives.ln_ratios.max(initial=-math.inf) > -math.inf:
                self._take_in(proposal, dives, end + work)
        return self.count

    def retrace(self, solutions: NDArray[np.int8]) -> NDArray[np.float64]:
        """The ln weight that each would have as a dive of this series; -inf for any not reached."""
        ln_ratios = self.diver.dive(self._reordered(), solutions, self._tuning.values).ln_ratios
        return np.append(ln_ratios, np.full(len(solutions) - len(ln_ratios), -math.inf))

    def _is_done(self, tolerance: float) -> bool:
        precise = self.count.dives > 3 * _BATCH and self.count.error < tolerance
        # The first batches get some slack, as tuning has yet to narrow their weights.
        return precise or self.count.is_hopeless(max(8 * _BATCH / (self.count.dives + 1), 1))

    def _reordered(self) -> Proposal:
        """As in any clause-learning solver, variables that keep causing conflicts move forward."""
        conflicts = self.diver.conflicts
        failing = np.count_nonzero(self._ln_ratios[-2 * _BATCH :] == -math.inf) / (2 * _BATCH)
        lead = (1 + _URGENCY * failing**2) * np.log1p(conflicts / (conflicts.mean() + 1))
        return self.proposal._replace(priorities=self.proposal.priorities + lead)

    def _take_in(self, proposal: Proposal, dives: Dives, most_work: float) -> None:
        # Tuning follows what it draws, and would forget a heavy mode that it has seen only once.
        again = self.diver.dive(proposal, self.heaviest[:_REHEARSED], self._tuning.values, most_work)
        self._tuning.learn(
            np.append(dives.ln_ratios, again.ln_ratios), np.vstack([dives.slopes, again.slopes])
        )
        ln_ratios = np.append(self.ln_heaviest, dives.ln_ratios)
        kept = np.argsort(-ln_ratios, kind="stable")[: min(_KEPT, np.count_nonzero(ln_ratios > -math.inf))]
        self.heaviest, self.ln_heaviest = np.vstack([self.heaviest, dives.solutions])[kept], ln_ratios[kept]


def _summary(ln_ratios: NDArray[np.float64]) -> Count:
    first = ln_ratios[ln_ratios > -math.inf][:_BATCH]
    ln_ratios = ln_ratios[int(_WARM_UP * len(ln_ratios)) :]
    found = ln_ratios[ln_ratios > -math.inf]
    if not len(found):
        return Count(dives=len(ln_ratios))
    ratios = np.exp(found - found.max())
    effective = float(ratios.sum() ** 2 / np.square(ratios).sum())
    ln_z = float(found.max() + math.log(ratios.sum() / len(ln_ratios)))
    upper = np.sort(found)[len(found) // 2 :]
    ln_ceiling = upper[0] + np.square(upper - upper[0]).mean() / 2 + math.log(len(found) / len(ln_ratios))
    # Equal weights are no proof that there is no rare heavy one.
    error = math.sqrt(1 / effective - 1 / len(ln_ratios) + 4 / len(ln_ratios) ** 2)
    ln_ceiling = float(ln_ceiling) if len(found) >= 16 else math.inf
    return Count(ln_z, error, effective, ln_ceiling, len(ln_ratios), climb=ln_z - float(first.mean()))
