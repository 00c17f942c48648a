"""What a long series of importance weights says of their mean."""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Estimate, Status
from bpnn_lit.counter.unbiased import markov_lower_bound

_HEAVIEST_TAIL = 0.8  # At a shape of 1 the mean would be infinite, and Z is not.


class Weights:
    """Each must be unbiased given the earlier ones. NaN stands for a weight that stayed unknown."""

    def __init__(self, options: Options) -> None:
        self._options, self._batches = options, list[NDArray[np.float64]]()
        self.count, self._summarised, self._ln_means = 0, 0, list[float]()
        self._ln_first, self._found, self._chances = math.nan, 0.0, 0.0
        self._early_draws = self._early_finds = 0  # Up to the batch in which solutions stopped being few.

    @property
    def is_due(self) -> bool:
        """Summaries come at growing intervals, which keeps their total cost linear."""
        return self.count > self._options.summary_growth * self._summarised

    def add(self, ln_ratios: NDArray[np.float64], chances: float = 0.0) -> None:
        """`chances` is the sum of the probabilities with which these solutions were drawn."""
        self._batches.append(ln_ratios)
        self.count += len(ln_ratios)
        found = ln_ratios > -math.inf
        if self._early_finds < self._options.few_solutions:
            self._early_draws, self._early_finds = self.count, self._early_finds + int(found.sum())
        if found.any():
            self._ln_first = self._ln_first if self._found else float(ln_ratios[found].mean())
            kept = (1 - len(ln_ratios) / self.count) ** 2  # So that the later draws count.
            self._found = kept * self._found + found.sum()
            self._chances = kept * self._chances + chances

    def summary(self) -> Estimate:
        options, series = self._options, np.concatenate(self._batches)
        self._ln_means.append(_ln_mean(series[self._summarised - self.count :]))
        counted = series[-math.ceil((1 - options.warm_up) * self.count) :]
        self._batches, self._summarised = [counted], self.count
        # The bound must count an unknown weight as 0. The estimate takes it to be like the others.
        ln_lower = markov_lower_bound(self._ln_means, options.risk)
        decided = counted[~np.isnan(counted)]
        ln_z = _ln_mean(decided)
        if ln_z == -math.inf:
            return Estimate(ln_lower=ln_lower)
        # The more adaptation had to gain, the likelier it stopped on a lesser mode, where draws look precise.
        hidden = options.doubt_per_gain * max(ln_z - self._ln_first - options.safe_gain, 0.0)
        # So too if dead ends turned from the rule to the exception, with only a few solutions to learn from.
        ln_leap = math.log(np.mean(decided > -math.inf) * self._early_draws / self._early_finds)
        hidden += options.doubt_per_leap * max(ln_leap - options.safe_leap, 0.0)
        hidden *= min(options.doubtful_draws / self.count, 1.0) ** 0.5
        # Draws that keep returning to a few solutions have stopped looking for others.
        repeats = self._chances / self._found * len(decided) / np.count_nonzero(decided > -math.inf)
        stuck = options.most_doubt * min(options.few_solutions * repeats, 1.0) ** 2
        own = self._error(decided, len(counted) - len(decided), ln_z)
        error = math.hypot(own, hidden, stuck, self._rise(decided, ln_z))
        # A few draws can show that the error is vast, but not that it is small.
        error = error if self.count >= options.fewest_draws or error > options.meaningless else math.inf
        return Estimate(Status.SAMPLED, ln_z, error, ln_lower)

    def _rise(self, ln_ratios: NDArray[np.float64], ln_z: float) -> float:
        """ln of the latest draws' mean over that of all, if chance cannot explain it, and otherwise 0.

        Draws from before a mode was learnt pull the mean down, and add next to nothing to the variance.
        """
        latest = np.exp(ln_ratios[-math.ceil(self._options.latest_share * len(ln_ratios)) :] - ln_z)
        chance = self._options.sure_rise * latest.std() / math.sqrt(len(latest))
        return math.log(latest.mean()) if latest.mean() > 1 + chance else 0.0

    def _error(self, ln_ratios: NDArray[np.float64], unknown: int, ln_z: float) -> float:
        found, draws = ln_ratios[ln_ratios > -math.inf] - ln_z, len(ln_ratios)
        effective = draws**2 / np.exp(2 * found).sum()
        # Equal weights are no proof that there is no rare heavy one.
        error = math.sqrt(max(1 / effective - 1 / draws, 0.0) + 4 / draws**2)
        error += math.log1p(unknown / len(found))
        if effective >= self._options.fewest_effective:
            return math.hypot(error, _unseen_tail(found) / draws)
        # A few draws carry the sum. Ask what it would be if their upper half ran on as a normal distribution.
        median = np.median(found)
        ln_ceiling = (
            median + np.square(found[found >= median] - median).mean() / 2 + math.log(len(found) / draws)
        )
        return math.hypot(
            2.5 * error, max(ln_ceiling, 0.0) * (1 - effective / self._options.fewest_effective) / 2
        )


def _unseen_tail(ln_weights: NDArray[np.float64]) -> float:
    """What weights above the largest would add to the sum, if the tail is Pareto's (Vehtari et al., 2024)."""
    count = int(min(len(ln_weights) / 5, 3 * math.sqrt(len(ln_weights)))) + 1
    tail = np.partition(ln_weights, -count)[-count:]
    shape = min(float(tail.mean() - tail.min()), _HEAVIEST_TAIL)  # Hill's estimator.
    return math.exp(tail.max()) * shape / (1 - shape)


def _ln_mean(ln_ratios: NDArray[np.float64]) -> float:
    found = ln_ratios[ln_ratios > -math.inf]
    if not len(found):
        return -math.inf
    return float(found.max() + math.log(np.exp(found - found.max()).sum() / len(ln_ratios)))
