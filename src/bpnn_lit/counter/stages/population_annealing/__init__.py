"""Population annealing on the number of violated clauses (Hukushima and Iba, 2003; Machta, 2010).

At inverse temperature β an assignment weighs its literals' weights times exp(−β · violations). A population
is cooled from β = 0, where Z is known, and the mean factor of each step multiplies the estimate. Each run
takes its temperatures from the run before it, so that it is unbiased.
"""

import functools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.distinct import DistinctSolutions
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.stage import Particles
from bpnn_lit.counter.stages.population_annealing.cooling import Ladder, cool
from bpnn_lit.counter.stages.population_annealing.metropolis import LANES, Sweeper
from bpnn_lit.counter.stages.population_annealing.population import Population


class PopulationAnnealing(RepeatedStage):
    name = "sampling"
    is_solver = True
    _betas: NDArray[np.float64]
    _spreads: NDArray[np.float64]  # Of the violations at each of them, in the last run.

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        clauses = problem.clauses
        if clauses is None or len(clauses.literals) > options.most_annealed_edges:
            return False
        return bool(np.square(clauses.widths).sum() <= options.most_annealed_pairs)

    def set_up_work(self) -> float:
        return self._sweep_work * self.options.fewest_temperatures / 4 + super().set_up_work()

    @functools.cached_property
    def _sweep_work(self) -> float:
        """For one block."""
        clauses, options = self.clauses, self.options
        work = options.occurrence_work * len(clauses.literals) + options.flip_work * clauses.num_variables
        return work + options.member_work * float(np.square(clauses.widths).sum())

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
        self._seen = DistinctSolutions(self.clauses)
        yield from super().steps()

    def run_once(self, size: float) -> Generator[float, None, Run]:
        options, clauses = self.options, self.clauses
        room = options.memory / 2 / LANES / clauses.num_variables
        blocks = max(int(min(size**options.population_exponent, room)), 1)
        sweeps = size / blocks
        repeats = int(min(max(math.sqrt(sweeps), 1), options.most_sweeps))
        betas = self._evenly_spaced(int(options.fewest_temperatures * sweeps / repeats))
        ladder = Ladder(betas, repeats, options.resampling_share, *np.zeros((2, len(betas))))
        population, turn = Population.empty(blocks, len(clauses.ln_weights)), 0
        per_turn = (repeats + options.weighing_sweeps) * self._sweep_work + options.replica_work * LANES
        while turn < blocks * len(betas):
            turns = min(1 + int(self.step_work / per_turn), blocks * len(betas) - turn)
            cool(self._sweeper, ladder, population, turn, turn + turns)
            turn += turns
            yield turns * per_turn + options.call_work
        self._betas, self._spreads = betas, ladder.spreads
        solved = np.flatnonzero((population.violations == 0) & (population.weights > 0))
        if not len(solved):
            return Run(-math.inf)
        self._note(population.states(solved[: options.solutions_at_once]))
        weights, particles = population.weights[solved], None
        if self.problem.wants_particles:
            particles = Particles("clauses", population.states(solved), np.log(weights))
        ln_share = math.log(weights.sum() / len(population.weights))
        return Run(clauses.ln_unconstrained + float(ladder.ln_factors.sum()) + ln_share, particles=particles)

    def _note(self, solutions: NDArray[np.int8]) -> None:
        """The distinct solutions so far are a lower bound, which is close where there are few."""
        self.offer(solutions[:: len(solutions) // self.options.finds_per_run + 1])
        self._seen.add(solutions[: max(self.options.solutions_at_once * 4 - len(self._seen), 0)])
        self.estimate = replace(self.estimate, ln_lower=max(self.estimate.ln_lower, self._seen.ln_weight))

    def _evenly_spaced(self, count: int) -> NDArray[np.float64]:
        """In thermodynamic length, ∫ σ(violations) dβ, tempered to give the slow, cold end more steps."""
        speeds = (
            self._spreads + self.options.least_spread * np.exp(-self._betas / self._betas[-1] * 4)
        ) ** self.options.spacing_exponent
        lengths = np.append(0, np.cumsum(np.diff(self._betas) * (speeds[1:] + speeds[:-1])))
        return np.interp(np.linspace(0, lengths[-1], count), lengths, self._betas)
