"""Sequential Monte Carlo down a search tree, twisted by BP (Lindsten, Helske and Vihola, 2018).

A particle is the formula that some assignments leave. Each is split on a variable, and optimal resampling
keeps a fixed number of the halves, by BP's estimate of their counts. Dividing by the chances of survival
keeps the total unbiased whatever BP says, and it is exact if no half was ever dropped.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.first_messages import first_messages
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import joined, optimal_resampling, scaled
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.rows import constraints_of
from bpnn_lit.counter.stage import Particles, Status
from bpnn_lit.counter.stages.sequential_monte_carlo.residuals import (
    DEAD,
    SOLVED,
    Population,
    Sweeping,
    Workspace,
    branch,
)


class SequentialMonteCarlo(RepeatedStage):
    name = "sampling"
    is_solver = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        clauses = problem.clauses
        return clauses is not None and clauses.num_variables <= options.most_twisted_variables

    def set_up_work(self) -> float:
        return self.options.inputs_work * len(self.clauses.literals) + super().set_up_work()

    def steps(self) -> Iterator[float]:
        options, clauses = self.options, self.clauses
        self._constraints, self._workspace = constraints_of(clauses), Workspace.of(clauses)
        rows, self._root = self._constraints.rows, self._population(1)
        start, is_literal = self._population(1), self._constraints.is_literal
        start.rows[:], start.messages[:], start.ends[1], start.values[:] = rows, 1.0, len(rows), 0
        start.messages[is_literal], starting = first_messages(self, rows[is_literal])
        self._branch(start, np.zeros(1, np.int64), np.full(1, -1), self._root, 0, options.root_sweeps)
        if math.isfinite(ln_bethe := float(self._root.ln_bethe[0])):
            self.estimate = replace(
                self.estimate, status=Status.HEURISTIC, ln_z=ln_bethe + clauses.ln_constant
            )
        yield starting + self.set_up_work()
        yield from super().steps()

    def run_once(self, size: float) -> Generator[float, None, Run]:
        options, population = self.options, self._root
        bytes_each = 2 * (8 * len(self._constraints.rows) + self.clauses.num_variables)
        self.largest_size = options.memory / bytes_each / options.fewest_particles
        most = int(max(min(size, self.largest_size) * options.fewest_particles, 2))
        spare = [self._population(most), self._population(most)]
        ln_weights, ln_z, is_exact = np.zeros(1), -math.inf, True  # Each weight is 1 / P(it has survived).
        leaves, ln_totals, ln_certain = list[Particles](), list[float](), -math.inf
        while len(ln_weights):
            count = len(ln_weights)
            ln_sizes, splits = ln_weights + population.ln_bethe[:count], population.splits[:count]
            if (solved := splits == SOLVED).any():
                ln_z = float(np.logaddexp(ln_z, np.logaddexp.reduce(ln_sizes[solved])))
                ln_certain = np.logaddexp.reduce(population.ln_bethe[:count][solved], initial=ln_certain)
                if self.problem.wants_particles:
                    leaves.append(Particles("clauses", population.values[:count][solved], ln_sizes[solved]))
            unfinished = np.flatnonzero(splits > max(SOLVED, DEAD))
            if_true = options.split_floor + (1 - 2 * options.split_floor) * population.if_true[unfinished]
            ln_halves = ln_sizes[unfinished, None] + np.log(np.stack([if_true, 1 - if_true], 1))
            ln_totals.append(np.logaddexp.reduce(ln_halves.ravel(), initial=ln_z))
            halves, ln_chances = optimal_resampling(ln_halves.ravel(), most, self.rng)
            is_exact &= len(halves) == ln_halves.size
            parents = unfinished[halves >> 1]
            ln_weights, literals, made = (
                ln_weights[parents] - ln_chances,
                2 * splits[parents] + (halves & 1),
                0,
            )
            while made < len(parents):
                made, work = self._branch(population, parents, literals, spare[0], made, options.twist_sweeps)
                yield work
            population, spare = spare[0], spare[::-1]
            yield options.resampling_work + options.particle_work * count
        particles = self._completed(joined(leaves), options.exact_draws if is_exact else most)
        # If BP misleads, every run drops the same halves, and they agree on too low a count.
        is_greedy = ln_z - ln_certain < options.least_error if ln_z > -math.inf else True
        doubt = (
            options.most_doubt
            if is_greedy
            else min(options.doubt_per_swing * np.ptp(ln_totals), options.most_doubt)
        )
        return Run(ln_z + self.clauses.ln_constant, is_exact, particles, doubt)

    def _population(self, size: int) -> Population:
        return Population.empty(size, len(self._constraints.rows), self.clauses.num_variables)

    def _branch(
        self,
        old: Population,
        parents: NDArray[np.int64],
        literals: NDArray[np.int64],
        new: Population,
        first: int,
        sweeps: int,
    ) -> tuple[int, float]:
        options = self.options
        sweeping = Sweeping(int(sweeps), options.twist_damping, options.shrinkage, options.balance)
        visits = self.step_work / options.edge_work
        made, visits = branch(
            self._constraints, self._workspace, sweeping, old, parents, literals, new, first, visits
        )
        return made, options.edge_work * visits + options.call_work

    def _completed(self, leaves: Particles | None, count: int) -> Particles | None:
        """That many draws from the leaves. Unconstrained variables are drawn by their weights."""
        if leaves is None:
            return None
        values = leaves.states[
            self.rng.choice(len(leaves.states), count, p=np.exp(scaled(leaves, 0.0).ln_weights))
        ]
        drawn = (
            self.rng.logistic(size=values.shape)
            < self.clauses.ln_weights[::2] - self.clauses.ln_weights[1::2]
        )
        return Particles("clauses", np.where(values == 0, drawn, values > 0).astype(np.int8), np.zeros(count))
