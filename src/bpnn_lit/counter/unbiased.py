"""What independent unbiased estimates of Z say together: their mean, its error, and a lower bound."""

import math

import numpy as np
from numpy.typing import ArrayLike

# Shares of its capital that a gambler stakes on each estimate. Small ones suit estimates that are often 0.
_STAKES = np.array([0.02, 0.2, 0.6, 0.97])[:, None]
_BISECTIONS = 12  # They halve a range of a few tens of nats to a hundredth.


def mean_and_error(ln_estimates: ArrayLike, sizes: ArrayLike) -> tuple[float, float]:
    """ln of their mean, weighted by the size of each run, and that logarithm's standard error.

    The error is the jackknife's, taken on logarithms, so it is large when one run carries all the weight.
    """
    ln_shares = np.log(sizes) - math.log(np.sum(sizes))
    terms = ln_shares + np.asarray(ln_estimates, np.float64)
    ln_mean = float(np.logaddexp.reduce(terms))
    if np.count_nonzero(terms > -math.inf) < 2:
        return ln_mean, math.inf
    before, after = np.logaddexp.accumulate(terms), np.logaddexp.accumulate(terms[::-1])[::-1]
    others = np.logaddexp(np.append(-math.inf, before[:-1]), np.append(after[1:], -math.inf))
    rest = -np.expm1(ln_shares)
    return ln_mean, math.sqrt((rest * (others - np.log(rest) - ln_mean) ** 2).sum())


def pooled_error(ln_estimates: ArrayLike, sizes: ArrayLike, weights: ArrayLike, least_size: float) -> float:
    """The relative error of their weighted mean, if a run's variance is one constant over its size.

    Every run of at least `least_size` has an equal say in that constant. In the jackknife the last few
    have nearly all of it, and they may agree by luck. With under three such runs it is 0.
    """
    ln_values, sizes = np.asarray(ln_estimates, np.float64), np.asarray(sizes, np.float64)
    shares, is_pooled = np.asarray(weights) / np.sum(weights), sizes >= least_size
    if (count := np.count_nonzero(is_pooled)) < 3:
        return 0.0
    deviations = np.expm1(ln_values[is_pooled] - np.logaddexp.reduce(np.log(shares) + ln_values))
    return math.sqrt(sizes[is_pooled] @ deviations**2 / (count - 1) * (shares**2 / sizes).sum())


def upward_trend(ln_estimates: ArrayLike, sizes: ArrayLike, ln_floor: float = -math.inf) -> float:
    """How much of the slope of ln estimate on ln size is beyond two standard errors.

    Runs that agree with their neighbours, and yet find more the larger they are, have not converged.
    A run below `ln_floor` counts as on it, or one that went far astray would set the trend by itself.
    """
    found = np.isfinite(ln_estimates)
    values, shares = np.maximum(ln_estimates, ln_floor)[found], np.asarray(sizes)[found]
    if len(values) < 3 or shares.min() == shares.max():
        return 0.0
    places, shares = np.log(shares), shares / shares.sum()
    places, values = places - shares @ places, values - shares @ values
    spread = shares @ places**2
    slope = shares @ (places * values) / spread
    return max(
        slope - 2 * math.sqrt(shares @ (values - slope * places) ** 2 / spread / (len(values) - 2)), 0.0
    )


def markov_lower_bound(ln_estimates: ArrayLike, risk: float) -> float:
    """A lower bound on ln Z that is false with probability at most `risk`, however often it is asked for.

    Staking a share of one's capital on each estimate, at odds that are fair for the true Z, is a martingale.
    By Ville's form of Markov's inequality, any Z at which that multiplies the capital by 1 / risk is too low
    (testing by betting: Waudby-Smith and Ramdas, 2024). Each need only be unbiased given the earlier ones.
    """
    ln_values = np.asarray(ln_estimates, np.float64)
    high, ln_goal = float(ln_values.max(initial=-math.inf)), math.log(len(_STAKES) / risk)
    if high == -math.inf:
        return -math.inf

    def is_too_low(ln_z: float) -> bool:
        gains = np.logaddexp(np.log1p(-_STAKES), np.log(_STAKES) + ln_values - ln_z)
        return bool(gains.cumsum(axis=1).max() >= ln_goal)

    low = high - ln_goal
    while not is_too_low(low):
        low, high = low - 2 * (high - low), low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return low
