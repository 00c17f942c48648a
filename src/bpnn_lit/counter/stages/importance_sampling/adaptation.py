"""Fit a proposal to the formula at hand, from its own draws.

A perfect proposal gives every solution the same weight. To first order, a change δ in the parameters lowers a
draw's ln weight by δ · ∇ln q, so the ridge regression of ln weights on those slopes is a Gauss-Newton step
towards equal weights. That holds for any solutions, and not only for those just drawn. Heavy draws count far
more, since a proposal that is too thin where Z lies costs much, and one that is too wide costs little.

A few parameters act on every choice: the proposal's scale, and its last layer. One draw says far more about
those than about any literal's, so the ridge holds them back far less.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.odds import SHARED
from bpnn_lit.jit import kernel

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]


class Adaptation:
    """`values` are laid out as `Steering.adapted`."""

    def __init__(self, parameters: int, options: Options, is_projected: bool = False) -> None:
        self.values, self._squares = np.zeros((2, parameters), np.float32)
        self._options, self._steps = options, 0
        self._noisy_spread = options.projected_spread if is_projected else 1.0
        self._emphasis = np.append(np.full(SHARED - 1, options.layer_emphasis), options.scale_emphasis)

    def learn(self, ln_ratios: Doubles, slopes: Floats) -> None:
        """Take a step from draws that were made with the present values. `slopes` is overwritten."""
        options, found = self._options, ln_ratios[ln_ratios > -math.inf]
        if len(found) < options.fewest_solutions:
            return
        # A dead end counts as a poor solution.
        spread = max(found.std(), 1.0)
        targets = np.where(ln_ratios > -math.inf, ln_ratios - found.mean(), -spread)
        tilt = options.last_tilt - (options.last_tilt - options.first_tilt) / (
            1 + self._steps / options.tilting_steps
        )
        shares = np.exp(tilt * (targets - targets.max()) / spread)
        shares /= shares.sum()
        targets = (targets - (shares * targets).sum()) * min(options.widest_targets / spread, 1.0)
        memory = options.slope_memory if self._steps else 0.0
        scales = standardise(slopes, shares, self._squares, memory, options.slope_floor, self._emphasis)
        step = scales * ridge_regression(slopes, targets, shares, int(options.regression_passes))
        rate = options.adaptation_rate * min(spread / self._noisy_spread, 1.0)
        self.values += rate / (1 + self._steps / options.adaptation_steps) * step
        self._steps += 1


@kernel(vectorize=True)
def standardise(
    slopes: Floats, shares: Doubles, squares: Floats, memory: float, floor: float, emphasis: Doubles
) -> Floats:
    """Centre and scale the columns in place, by their running mean `squares`. Returns the scales.

    The last columns are then stretched, so that each adds its `emphasis` times a row's squared length.
    """
    draws, size = slopes.shape
    mean, scales = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for row in range(draws):
        share = np.float32(shares[row])
        for place in range(size):
            mean[place] += share * slopes[row, place]
            scales[place] += slopes[row, place] * slopes[row, place]
    length = np.float32(0)
    for place in range(size):
        squares[place] = memory * squares[place] + (1 - memory) / draws * scales[place]
        scales[place] = 1 / math.sqrt(squares[place] + floor)
        length += squares[place] * scales[place] * scales[place]
    for place in range(len(emphasis)):
        scales[size - len(emphasis) + place] *= math.sqrt(1 + emphasis[place] * length)
    for row in range(draws):
        for place in range(size):
            slopes[row, place] = (slopes[row, place] - mean[place]) * scales[place]
    return scales


@kernel(vectorize=True)
def ridge_regression(inputs: Floats, targets: Doubles, shares: Doubles, passes: int) -> Floats:
    """Weighted, by Gauss-Seidel passes over the rows in the dual.

    The penalty is a row's mean squared length, so that no single row is ever fitted in full.
    """
    rows, size = inputs.shape
    solution, lengths, duals, penalty = np.zeros(size, np.float32), np.zeros(rows), np.zeros(rows), 1.0
    for row in range(rows):
        length = np.float32(0)
        for place in range(size):
            length += inputs[row, place] * inputs[row, place]
        lengths[row] = length
        penalty += shares[row] * length
    for turn in range(passes * rows):
        row, fitted = turn % rows, np.float32(0)
        for place in range(size):
            fitted += inputs[row, place] * solution[place]
        weight = rows * shares[row]
        residual = weight * (targets[row] - fitted) - penalty * duals[row]
        change = np.float32(residual / (weight * lengths[row] + penalty))
        duals[row] += change
        for place in range(size):
            solution[place] += change * inputs[row, place]
    return solution
