"""The base of the stages that repeat an unbiased run, at growing sizes."""

import math
from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from bpnn_lit.counter.particles import joined, scaled
from bpnn_lit.counter.stage import Estimate, Particles, Stage, Status
from bpnn_lit.counter.unbiased import markov_lower_bound, mean_and_error, pooled_error, upward_trend


class Run(NamedTuple):
    """ln of an unbiased estimate of Z, which is -inf if the run found no solution.

    `is_exact` if nothing was left to chance. The particles' weights may have any common factor.
    `doubt` is a floor under the stage's error, from a run that saw signs of trouble.
    """

    ln_z: float
    is_exact: bool = False
    particles: Particles | None = None
    doubt: float = 0.0


class RepeatedStage(Stage):
    """Its error comes from the scatter of independent runs, and not from any one run's view of itself."""

    is_random = True
    _size = 1.0
    largest_size = math.inf  # Where memory stops runs from growing. A larger size would overrate them.

    def follow(self, lead: Self) -> None:
        self._size = lead._size

    @abstractmethod
    def run_once(self, size: float) -> Generator[float, None, Run]:
        """A run of about `size` times the work of the smallest sensible one. It yields as `steps` does."""

    def steps(self) -> Iterator[float]:
        options, doubt = self.options, 0.0
        ln_estimates, sizes, drawn = list[float](), list[float](), list[Particles]()
        while True:
            before, size = self.work, self._size
            run = yield from self.run_once(size)
            if run.is_exact:
                self.estimate = Estimate.exact(run.ln_z, particles=run.particles)
                return
            ln_estimates.append(run.ln_z)
            sizes.append(size)
            if run.ln_z > -math.inf:
                if run.particles is not None:
                    drawn.append(scaled(run.particles, run.ln_z + math.log(size)))
                doubt = run.doubt
            if max(ln_estimates) > -math.inf:
                self._summarise(ln_estimates, sizes, drawn, doubt)
            spent = self.work - before + 1
            yield options.summary_work
            latest = np.array(ln_estimates[-3:])
            scatters = not np.isfinite(latest).all() or (
                len(latest) > 1 and latest.std() > options.wide_scatter
            )
            growth = options.fast_growth if scatters else options.growth
            # A run that cannot end in time would be wasted.
            affordable = max(options.longest_run * self.budget.horizon / spent, 0.5)
            least = max(max(sizes) / options.size_range, 1.0)
            self._size = max(min(size * min(growth, affordable), self.largest_size), least)

    def _summarise(
        self, ln_estimates: list[float], sizes: list[float], drawn: list[Particles], doubt: float
    ) -> None:
        options, shares = self.options, np.power(sizes, self.options.size_exponent)
        ln_z, error = mean_and_error(ln_estimates, shares)
        # As Student's t does, allow for a scatter that is itself estimated from few runs.
        error *= 1 + options.few_runs_doubt * np.square(shares).sum() / shares.sum() ** 2
        trend = upward_trend(ln_estimates, sizes, ln_z - options.meaningless)
        error = math.hypot(error, options.doubt_per_trend * trend)
        pooled = pooled_error(ln_estimates, sizes, shares, max(sizes) / options.pooled_range)
        error = max(error, pooled, doubt) if len(sizes) >= options.fewest_runs else math.inf
        self.estimate = replace(
            self.estimate,
            status=Status.SAMPLED,
            ln_z=ln_z,
            error=error,
            ln_lower=max(self.estimate.ln_lower, markov_lower_bound(ln_estimates, self.options.risk)),
            particles=joined(drawn),
        )
