"""Annealed importance sampling (Neal, 2001) with resampling (Hukushima and Iba, 2003).

Replicas start uniform and follow the tables raised to a power β that goes from 0 to 1. Each step of β weighs
them again, and the product of the mean weights is an unbiased estimate of Z. The steps are of equal
thermodynamic length, as the previous run measured it, so that no run's path depends on its own draws.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.stage import Particles
from bpnn_lit.counter.stages.tempering.gibbs import Energy, Population, add_entries, sweep

# Ticks: for a replica and each state of an edge or a variable, for starting a loop, and for a step of β.
_PER_EDGE_STATE, _PER_STATE, _PER_LOOP, _PER_STEP = 0.8, 1.0, 12.0, 30_000.0
_LANES = 16  # Replicas come in multiples of two vectors.


class GibbsAnnealing(RepeatedStage):
    name = "annealing"
    _energy: Energy | None = None

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        if (
            problem.simplified.reduced.num_edges > options.largest_annealed
            or (graph := problem.tables) is None
        ):
            return False
        return bool(np.count_nonzero(graph.ln_tables == -np.inf) <= options.most_zeros * len(graph.ln_tables))

    def set_up_work(self) -> float:
        return self.options.stage_work + self.options.bucketing_work * self.problem.simplified.core_variables

    def run_once(self, size: float) -> Generator[float, None, Run]:
        if self._energy is None:
            yield from self._start()
        graph, options, energy = self._graph, self.options, self._energy
        assert energy is not None
        sweeps, length = size * options.first_temperatures * _LANES, self._lengths[-1]
        room = options.memory / 12 / (graph.num_variables + graph.num_factors)
        replicas = _LANES * max(
            int(min(math.sqrt(sweeps / (1 + length)), options.most_replicas, room) / _LANES), 1
        )
        betas = np.interp(
            np.linspace(0, length, 1 + math.ceil(sweeps / replicas)), self._lengths, self._betas
        )
        population = Population(
            np.zeros((graph.num_variables, replicas), np.uint32),
            np.repeat(graph.table_offsets[:-1, None].astype(np.uint32), replicas, axis=1),
        )
        ln_z, ln_weights, spreads = float(np.log(graph.cardinalities).sum()), np.zeros(replicas), []
        sweep_steps = self._sweep_steps(replicas)
        for beta, next_beta in itertools.pairwise(betas.tolist()):
            random = self.rng.integers(1, 2**32, replicas, dtype=np.uint32)
            for first, last, work in sweep_steps:
                sweep(energy, population, beta, random, first, last)
                yield work
            totals = np.zeros(replicas)
            add_entries(energy.ln_tables, population.places, totals)
            ln_weights += (next_beta - beta) * totals
            spreads.append(totals.std())
            weights = np.exp(ln_weights - ln_weights.max())
            if next_beta < 1 and weights.sum() ** 2 < options.resampling_share * replicas * (
                weights @ weights
            ):
                ln_z += ln_weights.max() + math.log(weights.mean())
                population, ln_weights = self._resampled(population, weights), np.zeros(replicas)
                yield 1.5 * (population.states.size + population.places.size)
            yield _PER_STEP + _PER_EDGE_STATE * population.places.size
        self._measure_path(betas, np.array(spreads))
        ln_true = np.full(replicas, graph.ln_constant)  # With the zeros, and in double precision.
        add_entries(graph.ln_tables, population.places, ln_true)
        self.estimate = replace(self.estimate, ln_lower=max(self.estimate.ln_lower, float(ln_true.max())))
        ln_weights += ln_true - totals
        ln_z += float(np.logaddexp.reduce(ln_weights)) - math.log(replicas)
        if not self.problem.wants_particles:
            return Run(ln_z)
        alive = ln_weights > -np.inf
        return Run(
            ln_z,
            particles=Particles("tables", population.states.T[alive].astype(np.int32), ln_weights[alive]),
        )

    def _start(self) -> Iterator[float]:
        assert self.problem.tables is not None
        self._graph, self._energy = (
            self.problem.tables,
            Energy.of(self.problem.tables, self.options.zero_penalty),
        )
        # Until a run has measured it, lengths follow the logarithm of β, from where the tables start to tell.
        strength = 1 - float(self._energy.ln_tables.min())
        self._lengths = np.linspace(0, 1, 33) * math.sqrt(self._graph.num_variables)
        self._betas = np.expm1(np.linspace(0, math.log1p(strength), 33)) / strength
        self._betas[-1] = 1.0
        yield self.options.summary_work + 20.0 * len(self._graph.ln_tables) + 100.0 * self._graph.num_edges

    def _sweep_steps(self, replicas: int) -> list[tuple[int, int, float]]:
        """Ranges of variables, with their work."""
        assert self._energy is not None
        degrees, states = np.diff(self._energy.starts), self._graph.cardinalities
        work = np.append(
            0,
            np.cumsum(
                replicas * states * (_PER_EDGE_STATE * degrees + _PER_STATE)
                + _PER_LOOP * (degrees + 2) * states
            ),
        )
        ends = np.union1d(
            np.searchsorted(work, np.arange(0, work[-1], self.options.step_work)), [len(states)]
        )
        return [
            (first, last, float(work[last] - work[first]))
            for first, last in itertools.pairwise(ends.tolist())
        ]

    def _resampled(self, population: Population, weights: NDArray[np.float64]) -> Population:
        """Systematic resampling."""
        points = (np.arange(len(weights)) + self.rng.random()) * weights.mean()
        parents = np.searchsorted(np.cumsum(weights)[:-1], points, "right")
        return Population._make(array.take(parents, axis=1) for array in population)

    def _measure_path(self, betas: NDArray[np.float64], spreads: NDArray[np.float64]) -> None:
        """A step's length is its size times the spread of the energies. A frozen population shows none."""
        lengths = np.diff(betas) * spreads
        lengths += self.options.path_smoothing * (lengths.mean() + 1e-9)
        self._betas, self._lengths = betas, np.append(0, np.cumsum(lengths))
