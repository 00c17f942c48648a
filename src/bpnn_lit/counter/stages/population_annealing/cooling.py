"""One run: blocks of replicas are swept, weighed for the next temperature, and now and then resampled."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.counter.stages.population_annealing.metropolis import (
    LANES,
    Sweeper,
    count_violations,
    randomise,
    sweep,
)
from bpnn_lit.counter.stages.population_annealing.population import Population, resample
from bpnn_lit.graph.simplify.compiled import helper, in_place


class Ladder(NamedTuple):
    """The temperatures of a run.

    Attributes:
        betas: [steps], from 0.
        sweeps: at each of them.
        resampling_share: of the replicas, that the effective sample size may fall to.
        ln_factors, spreads: [steps] gain ln of each step's factor in the estimate, and the violations' σ.
    """

    betas: NDArray[np.float64]
    sweeps: int
    resampling_share: float
    ln_factors: NDArray[np.float64]
    spreads: NDArray[np.float64]


@in_place
def cool(sweeper: Sweeper, ladder: Ladder, population: Population, first: int, last: int) -> None:
    """Some turns of a run. In a turn, one block is swept at one temperature."""
    for turn in range(first, last):
        step, place = divmod(turn, len(population.blocks))
        block = population.blocks[place]
        if step == 0:
            randomise(sweeper, block)
        for _ in range(ladder.sweeps if step else 0):
            sweep(sweeper, block, np.float32(ladder.betas[step]))
        count_violations(sweeper, block)
        for lane in range(LANES):
            population.violations[place * LANES + lane] = sweeper.counts[lane]
        if place == len(population.blocks) - 1:
            effective = _reweigh(ladder, population, step)
            if effective < ladder.resampling_share and step + 1 < len(ladder.betas):
                resample(population, uniform(sweeper.random))


@helper
def _reweigh(ladder: Ladder, population: Population, step: int) -> float:
    """For the next temperature, if there is one. Returns the effective share of the replicas."""
    weights, violations, count = population.weights, population.violations, len(population.weights)
    mean, square, fewest = 0.0, 0.0, math.inf
    for replica in range(count):
        mean += weights[replica] * violations[replica] / count
        square += weights[replica] * violations[replica] ** 2 / count
        fewest = min(fewest, violations[replica] if weights[replica] else math.inf)
    cooling = ladder.betas[min(step + 1, len(ladder.betas) - 1)] - ladder.betas[step]
    factor = squares = 0.0
    for replica in range(count):
        weights[replica] *= math.exp(-cooling * max(violations[replica] - fewest, 0.0))
        factor += weights[replica] / count
    for replica in range(count):
        weights[replica] /= factor
        squares += weights[replica] ** 2
    ladder.spreads[step] = math.sqrt(max(square - mean**2, 0.0))
    ladder.ln_factors[step] = math.log(factor) - cooling * fewest
    return count / squares
