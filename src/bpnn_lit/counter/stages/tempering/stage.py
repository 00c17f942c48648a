"""Annealed importance sampling (Neal, 2001) with resampling (Hukushima and Iba, 2003).

Replicas start uniform and follow the tables raised to a power β that goes from 0 to 1. Each step of β weighs
them again, and the product of the mean weights is an unbiased estimate of Z. The steps are of equal
thermodynamic length, as the previous run measured it, so that no run's path depends on its own draws.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.stage import Particles
from bpnn_lit.counter.stages.tempering.gibbs import Energy, Population, add_entries, sweep
from bpnn_lit.graph.factor_graph import FactorGraph

# Ticks: for a replica and each state of an edge or a variable, for starting a loop, and for a step of β.
_PER_EDGE_STATE, _PER_STATE, _PER_LOOP, _PER_STEP = 0.8, 1.0, 12.0, 55_000.0
_LANES = 16  # Replicas come in multiples of two vectors.
_FROZEN = 1e3  # A β at which a draw is the best state.


class Path(NamedTuple):
    """Values of β from 0 to 1, and the thermodynamic length up to each."""

    betas: NDArray[np.float64]
    lengths: NDArray[np.float64]

    @classmethod
    def guessed(cls, energy: Energy) -> "Path":
        """Lengths follow the logarithm of β, from where the tables start to tell."""
        strength, shares = 1 - float(energy.ln_tables.min()), np.linspace(0, 1, 33)
        betas = np.expm1(shares * math.log1p(strength))
        return cls(betas / betas[-1], shares * math.sqrt(len(energy.cardinalities)))

    @classmethod
    def measured(cls, betas: NDArray[np.float64], spreads: list[float], smoothing: float) -> "Path":
        """A step's length is its size times the spread of the energies. A frozen population shows none."""
        lengths = np.diff(betas) * spreads
        return cls(betas, np.append(0, np.cumsum(lengths + smoothing * (lengths.mean() + 1e-9))))

    def in_steps(self, count: int) -> NDArray[np.float64]:
        return np.interp(np.linspace(0, self.lengths[-1], count + 1), self.lengths, self.betas)


class GibbsAnnealing(RepeatedStage):
    name = "annealing"
    _path: Path | None = None
    _graph: FactorGraph
    _energy: Energy

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        if problem.reduced.num_edges > options.largest_annealed or (graph := problem.tables) is None:
            return False
        zeros = np.count_nonzero(graph.ln_tables == -np.inf)
        return bool(problem.maximises or zeros <= options.most_zeros * len(graph.ln_tables))

    def set_up_work(self) -> float:
        return self.options.stage_work + self.options.bucketing_work * self.problem.simplified.core_variables

    def follow(self, lead: Self) -> None:
        super().follow(lead)
        self._graph, self._energy, self._path = lead._graph, lead._energy, lead._path

    def run_once(self, size: float) -> Generator[float, None, Run]:
        options, graph = self.options, self.problem.tables
        assert graph is not None
        if self._path is None:
            self._graph, self._energy = graph, Energy.of(graph, options.zero_penalty)
            self._path = Path.guessed(self._energy)
            yield options.summary_work + 20.0 * len(graph.ln_tables) + 100.0 * graph.num_edges
        # The longer the path, the more of the sweeps go to steps and the fewer to replicas.
        sweeps = size * options.first_temperatures * _LANES
        room = options.memory / 12 / (graph.num_variables + graph.num_factors)
        nearly_free = _PER_STEP / (_PER_EDGE_STATE * graph.cardinalities[graph.scope_variables].sum())
        wanted = max(math.sqrt(sweeps / (1 + self._path.lengths[-1])), min(nearly_free, size * _LANES))
        wanted = min(wanted, options.most_replicas, room)
        replicas = _LANES * max(int(wanted / _LANES), 1)
        steps, self._ranges = math.ceil(sweeps / replicas), self._sweep_ranges(replicas)
        ln_scale, population, ln_weights = yield from self._anneal(self._path.in_steps(steps), replicas)
        ln_z = ln_scale + float(np.logaddexp.reduce(ln_weights + self._corrections(population)))
        if not self.problem.wants_particles:
            return Run(ln_z)
        if self.problem.maximises:
            return Run(ln_z, particles=(yield from self._quench(population)))
        return Run(ln_z, particles=(yield from self._harvest(population, ln_weights, steps)))

    def _anneal(
        self, betas: NDArray[np.float64], replicas: int
    ) -> Generator[float, None, tuple[float, Population, NDArray[np.float64]]]:
        """ln of what the weights are to be multiplied by, the population, and ln of its weights."""
        graph, spreads = self._graph, []
        places = np.repeat(graph.table_offsets[:-1, None].astype(np.uint32), replicas, axis=1)
        population = Population(np.zeros((graph.num_variables, replicas), np.uint32), places)
        ln_scale, ln_weights = (
            float(np.log(graph.cardinalities).sum()) - math.log(replicas),
            np.zeros(replicas),
        )
        for beta, next_beta in itertools.pairwise(betas.tolist()):
            yield from self._sweep(population, beta)
            totals = _totals(self._energy.ln_tables, population)
            ln_weights += (next_beta - beta) * totals
            spreads.append(float(totals.std()))
            weights = np.exp(ln_weights - ln_weights.max())
            effective = weights.sum() ** 2 / (weights @ weights)
            if next_beta < 1 and effective < self.options.resampling_share * replicas:
                ln_scale += ln_weights.max() + math.log(weights.mean())
                population, ln_weights = self._resampled(population, weights), np.zeros(replicas)
                yield 1.5 * (population.states.size + population.places.size)
            yield _PER_STEP + _PER_EDGE_STATE * population.places.size
        self._path = Path.measured(betas, spreads, self.options.path_smoothing)
        return ln_scale, population, ln_weights

    def _corrections(self, population: Population) -> NDArray[np.float64]:
        """From the energy to the graph's own weights, with their zeros. The best of those bounds Z."""
        ln_true = self._graph.ln_constant + _totals(self._graph.ln_tables, population)
        self.estimate = replace(self.estimate, ln_lower=max(self.estimate.ln_lower, float(ln_true.max())))
        return ln_true - _totals(self._energy.ln_tables, population)

    def _harvest(
        self, population: Population, ln_weights: NDArray[np.float64], steps: int
    ) -> Generator[float, None, Particles]:
        """Each replica goes on at β = 1 and keeps its weight, for many particles at little more cost."""
        options, states, ln_each = self.options, [], []
        dtype = np.min_scalar_type(self._graph.cardinalities.max())
        for _ in range(
            max(
                int(
                    min(
                        options.harvest_share * steps,
                        options.particles_per_run(len(population.states)) / len(ln_weights),
                    )
                ),
                1,
            )
        ):
            states.append(population.states.T.astype(dtype))
            ln_each.append(ln_weights + self._corrections(population))
            yield _PER_STEP + 3 * _PER_EDGE_STATE * population.places.size
            yield from self._sweep(population, 1.0)
        alive = (ln_all := np.concatenate(ln_each)) > -np.inf
        return Particles("tables", np.concatenate(states)[alive], ln_all[alive])

    def _quench(self, population: Population) -> Generator[float, None, Particles]:
        """The best replica, once each has moved to the best states near it."""
        for _ in range(self.options.quenching_sweeps):
            yield from self._sweep(population, _FROZEN)
        best = _totals(self._graph.ln_tables, population).argmax()
        return Particles("tables", population.states.T[best, None].astype(np.int32), np.zeros(1))

    def _sweep(self, population: Population, beta: float) -> Iterator[float]:
        random = self.rng.integers(1, 2**32, population.states.shape[1], dtype=np.uint32)
        for first, last, work in self._ranges:
            sweep(self._energy, population, beta, random, first, last)
            yield work

    def _sweep_ranges(self, replicas: int) -> list[tuple[int, int, float]]:
        """Ranges of variables, with their work."""
        degrees, states = np.diff(self._energy.starts), self._graph.cardinalities
        per_state = replicas * (_PER_EDGE_STATE * degrees + _PER_STATE) + _PER_LOOP * (degrees + 2)
        work = np.append(0, np.cumsum(states * per_state))
        starts = np.searchsorted(work, np.arange(0, work[-1], self.options.step_work))
        ranges = itertools.pairwise(np.union1d(starts, [len(states)]).tolist())
        return [(first, last, float(work[last] - work[first])) for first, last in ranges]

    def _resampled(self, population: Population, weights: NDArray[np.float64]) -> Population:
        """Systematic resampling."""
        points = (np.arange(len(weights)) + self.rng.random()) * weights.mean()
        parents = np.searchsorted(np.cumsum(weights)[:-1], points, "right")
        return Population._make(array.take(parents, axis=1) for array in population)


def _totals(ln_tables: NDArray[np.floating], population: Population) -> NDArray[np.float64]:
    totals = np.zeros(population.places.shape[1])
    add_entries(ln_tables, population.places, totals)
    return totals
