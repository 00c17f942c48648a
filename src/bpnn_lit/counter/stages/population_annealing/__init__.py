"""Population annealing on the number of violated clauses (Hukushima and Iba, 2003; Machta, 2010).

At inverse temperature β an assignment weighs its literals' weights times exp(−β · violations). A population
is cooled from β = 0, where Z is known, and the mean factor of each step multiplies the estimate. Each run
takes its temperatures from the run before it, so that it is unbiased.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.stage import Particles
from bpnn_lit.counter.stages.population_annealing.metropolis import LANES, WIDEST, Sweeper, move_block


class PopulationAnnealing(RepeatedStage):
    name = "sampling"
    is_solver = True
    _betas: NDArray[np.float64]
    _spreads: NDArray[np.float64]  # Of the violations at each of them, in the last run.

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        clauses = problem.clauses
        if clauses is None or clauses.widths.max() > WIDEST:
            return False
        return len(clauses.literals) <= options.most_annealed_edges

    def set_up_work(self) -> float:
        return self._sweep_work * self.options.fewest_temperatures / 4 + super().set_up_work()

    @property
    def _sweep_work(self) -> float:
        """For one block."""
        clauses, options = self.clauses, self.options
        in_cache = options.occurrence_work * len(clauses.literals) + options.flip_work * clauses.num_variables
        return in_cache * max(len(clauses.widths) / options.cached_clauses, 1.0) ** 0.6

    def follow(self, lead: Self) -> None:
        super().follow(lead)
        self._betas, self._spreads = lead._betas, lead._spreads

    def steps(self) -> Iterator[float]:
        self._sweeper = Sweeper.of(self.clauses, self.rng)
        # Past this, a violation is rare even with every clause to choose from and a weight to gain by it.
        coldest = (
            math.log(len(self.clauses.widths))
            + 2 * np.abs(self._sweeper.fields).max()
            + self.options.last_cooling
        )
        if self._size == 1:
            self._betas = np.linspace(0, coldest, self.options.fewest_temperatures)
            self._spreads = np.exp(-self._betas / 2)
        self._seen, self._ln_seen = set[bytes](), -math.inf
        yield from super().steps()

    def run_once(self, size: float) -> Generator[float, None, Run]:
        options, clauses, rng = self.options, self.clauses, self.rng
        blocks = int(
            min(size**options.population_exponent, options.memory / 2 / LANES / clauses.num_variables)
        )
        blocks = max(blocks, 1)
        sweeps = size / blocks
        repeats = int(min(max(math.sqrt(sweeps), 1), options.most_sweeps))
        betas = self._evenly_spaced(int(options.fewest_temperatures * sweeps / repeats))
        old, new = np.zeros((2, blocks, clauses.num_variables, LANES), np.int8)
        chances = 1 / (1 + np.exp(-self._sweeper.fields.astype(np.float64).clip(-700, 700)))
        for block in old:
            block[:] = rng.random(block.shape) < chances[:, None]
        violations, parents = (
            np.zeros((blocks, LANES), np.int32),
            np.arange(blocks * LANES).reshape(blocks, LANES),
        )
        ln_z, spreads = clauses.ln_unconstrained, np.zeros(len(betas))
        for step, beta in enumerate(betas):
            for block in range(blocks):
                for first in range(0, repeats, 1 + int(self.step_work / self._sweep_work)):
                    count = min(repeats - first, 1 + int(self.step_work / self._sweep_work))
                    lanes = parents[block] if not first else parents[0, :0]
                    move_block(
                        self._sweeper, old, lanes, new[block], beta, count * bool(step), violations[block]
                    )
                    yield (count + options.gathering_sweeps) * self._sweep_work + options.call_work
            old, new, spreads[step] = new, old, violations.std()
            if step + 1 < len(betas):
                ln_factor, parents = self._resampled(violations, betas[step + 1] - beta)
                ln_z += ln_factor
            yield options.resampling_work + options.replica_work * violations.size
        self._betas, self._spreads = betas, spreads
        if not (solved := violations == 0).any():
            return Run(-math.inf)
        states = old.transpose(0, 2, 1)[solved]
        self._note(states)
        particles = (
            Particles("clauses", states, np.zeros(len(states))) if self.problem.wants_particles else None
        )
        return Run(ln_z + math.log(solved.mean()), particles=particles)

    def _note(self, solutions: NDArray[np.int8]) -> None:
        """The distinct solutions so far are a lower bound, which is close where there are few."""
        for values in solutions[: max(self.options.solutions_at_once * 4 - len(self._seen), 0)]:
            if (key := values.tobytes()) not in self._seen:
                self._seen.add(key)
                self._ln_seen = float(np.logaddexp(self._ln_seen, self.clauses.ln_weight(values > 0)))
        self.estimate = replace(self.estimate, ln_lower=max(self.estimate.ln_lower, self._ln_seen))

    def _evenly_spaced(self, count: int) -> NDArray[np.float64]:
        """In thermodynamic length, ∫ σ(violations) dβ, tempered to give the slow, cold end more steps."""
        speeds = (
            self._spreads + self.options.least_spread * np.exp(-self._betas / self._betas[-1] * 4)
        ) ** self.options.spacing_exponent
        lengths = np.append(0, np.cumsum(np.diff(self._betas) * (speeds[1:] + speeds[:-1])))
        return np.interp(np.linspace(0, lengths[-1], count), lengths, self._betas)

    def _resampled(self, violations: NDArray[np.int32], cooling: float) -> tuple[float, NDArray[np.int64]]:
        """ln of the mean factor by which cooling weighs the replicas, and their systematic resampling."""
        fewest = int(violations.min())
        totals = np.cumsum(np.exp(-cooling * (violations.ravel() - fewest)))
        points = (np.arange(violations.size) + self.rng.random()) * (totals[-1] / violations.size)
        parents = np.minimum(np.searchsorted(totals, points), violations.size - 1)
        return math.log(totals[-1] / violations.size) - cooling * fewest, parents.reshape(violations.shape)
