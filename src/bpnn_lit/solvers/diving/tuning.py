"""Fit a proposal to the formula at hand, from its own dives.

A perfect proposal gives every solution the same weight. To first order, a change δ in the tuning lowers a
dive's ln weight by δ · ∇ln q, so the ridge regression of ln weights on those slopes is a Gauss-Newton step
towards equal weights. That holds for any solutions, and not only for those just drawn.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.jit import kernel

_FEWEST_SOLUTIONS = 4
_RATE, _HALVED_AFTER = 0.8, 60  # Steps.
_MEMORY, _FLOOR = 0.7, 0.05  # Of the slopes' mean squares.
_WIDEST = 10.0  # Targets are scaled down to this spread, past which the first order says little.
_PASSES = 4


class Tuning:
    """`values` are laid out as `dive` describes."""

    def __init__(self, variables: int) -> None:
        self.values, self._squares = np.zeros((2, 3 * variables + 1), np.float32)
        self._steps = 0

    def learn(self, ln_ratios: NDArray[np.float64], slopes: NDArray[np.float32]) -> None:
        """Take a step from dives that were made with the present values. `slopes` is overwritten."""
        found = ln_ratios[ln_ratios > -math.inf]
        if len(found) < _FEWEST_SOLUTIONS:
            return
        # A dead end counts as a poor solution.
        spread = max(found.std(), 1.0)
        targets = np.where(ln_ratios > -math.inf, ln_ratios - found.mean(), -spread)
        shares = np.exp((targets - targets.max()) / spread)  # Heavy dives count more, as Z lies with them.
        shares /= shares.sum()
        targets = (targets - (shares * targets).sum()) * min(_WIDEST / spread, 1.0)
        step = _regress(slopes, targets, shares, self._squares, _MEMORY if self._steps else 0.0, _PASSES)
        self.values += _RATE / (1 + self._steps / _HALVED_AFTER) * step
        self._steps += 1


@kernel(vectorize=True)
def _regress(slopes: Any, targets: Any, shares: Any, squares: Any, memory: float, passes: int) -> Any:
    """Weighted ridge regression on standardised slopes, by Gauss-Seidel passes over the dives.

    The penalty is a dive's mean squared length, so that no single dive is ever fitted in full.
    """
    dives, size = slopes.shape
    scratch, duals = np.zeros((3, size), np.float32), np.zeros((2, dives))
    mean, scale, step = scratch[0], scratch[1], scratch[2]
    for dive in range(dives):
        share = np.float32(shares[dive])
        for place in range(size):
            mean[place] += share * slopes[dive, place]
            scale[place] += slopes[dive, place] * slopes[dive, place]
    for place in range(size):
        squares[place] = memory * squares[place] + (1 - memory) / dives * scale[place]
        scale[place] = 1 / math.sqrt(squares[place] + _FLOOR)
    penalty = 1.0
    for dive in range(dives):
        length = np.float32(0)
        for place in range(size):
            slopes[dive, place] = (slopes[dive, place] - mean[place]) * scale[place]
            length += slopes[dive, place] * slopes[dive, place]
        duals[1, dive] = length
        penalty += shares[dive] * length
    for turn in range(passes * dives):
        dive, fitted = turn % dives, np.float32(0)
        for place in range(size):
            fitted += slopes[dive, place] * step[place]
        weight = dives * shares[dive]
        residual = weight * (targets[dive] - fitted) - penalty * duals[0, dive]
        change = np.float32(residual / (weight * duals[1, dive] + penalty))
        duals[0, dive] += change
        for place in range(size):
            step[place] += change * slopes[dive, place]
    for place in range(size):
        step[place] *= scale[place]
    return step
