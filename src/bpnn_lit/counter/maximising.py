"""The search for the most likely state: the counter's stages, with max in place of sum.

Here a stage's `ln_lower` is the ln weight of its one particle, and `ln_upper` bounds every assignment's.
"""

import functools
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.roster import Limits, Roster
from bpnn_lit.counter.stage import Estimate, Particles, Stage, Status
from bpnn_lit.counter.stages.cadical import Cadical
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets
from bpnn_lit.counter.stages.tempering import GibbsAnnealing
from bpnn_lit.counter.team import Team
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.weighing import ln_weight


class Best(NamedTuple):
    """The heaviest assignment so far, if any, and how much heavier another could be, in nats."""

    particles: Particles | None
    gap: float
    method: str


@dataclass(frozen=True)
class Sharpened(Problem):
    """The tables raised to a power, so that a sampler keeps to the heaviest assignments."""

    power: float = 1.0

    @functools.cached_property
    def tables(self) -> FactorGraph:
        core = self.simplified.core
        return replace(core, ln_tables=self.power * core.ln_tables, ln_constant=self.power * core.ln_constant)


class Restarts(Stage):
    """Ever larger runs of a sampler on the sharpened tables, of which the best assignment is kept."""

    sampler: ClassVar[type[RepeatedStage]]

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return cls.sampler.applies(problem, options)

    def steps(self) -> Iterator[float]:
        options, core, size = self.options, self.problem.simplified.core, 1.0
        power = options.sharpness / _typical_spread(core)
        sharpened = Sharpened(self.problem.source, wants_particles=True, power=power)
        inner = self.sampler(sharpened, options, self.rng)
        inner.close()  # Only its single runs are used.
        while True:
            before = self.work
            run = yield from self._in_step(inner, inner.run_once(size))
            self.estimate = replace(self.estimate, ln_upper=inner.estimate.ln_upper / power)
            ln_found = ln_weight(core, run.particles.states[0]) if run.particles else -math.inf
            if ln_found > self.estimate.ln_lower:
                self.estimate = replace(self.estimate, ln_lower=ln_found, particles=run.particles)
            if run.is_exact:
                self.estimate = Estimate.exact(self.estimate.ln_lower, particles=self.estimate.particles)
                return
            if inner.is_finished:
                return
            yield options.summary_work
            affordable = options.longest_run * self.budget.horizon / (self.work - before)
            size = max(size * min(options.restart_growth, affordable), size / 2, 1.0)

    def _in_step(self, inner: Stage, running: Generator[float, None, Run]) -> Generator[float, None, Run]:
        """The sampler plans by its work and budget, which are this stage's."""
        while True:
            inner.work, inner.budget = self.work, self.budget
            try:
                spent = next(running)
            except StopIteration as end:
                return end.value
            yield spent


class BeamSearch(Restarts):
    """With mini-buckets as its heuristic (Kask and Dechter, 2001)."""

    name, sampler = "beam", MiniBuckets


class SimulatedAnnealing(Restarts):
    name, sampler = "annealing", GibbsAnnealing


class PhaseSearch(Cadical):
    """Local search in a SAT solver, as in Nadel's Polosat (2020).

    A move assumes the heavier value of one variable, and lets the others keep theirs where they can.
    It is taken by Metropolis's rule.
    """

    def _list(self, solver: Any) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        gains = clauses.ln_weights[::2] - clauses.ln_weights[1::2]
        temperature = options.flip_temperature * np.abs(gains).sum() / max(np.count_nonzero(gains), 1)
        ideal = gains > 0  # Each variable's heavier value, until that is found to be impossible.
        values, ln_current, moved, self._charged = ideal.copy(), -math.inf, np.zeros(0, np.int64), 0.0
        while True:
            found, candidate = yield from self._solve(solver, values, _literals(ideal)[moved])
            if found:
                if (ln_found := clauses.ln_weight(candidate)) > self.estimate.ln_lower:
                    best = Particles("clauses", candidate[None].astype(np.int8), np.zeros(1))
                    self.estimate = replace(self.estimate, ln_lower=ln_found, particles=best)
                if ln_found >= ln_current - temperature * self.rng.exponential():
                    values, ln_current = candidate, ln_found
            elif found is False and not len(moved):
                break
            elif found is False:
                ideal[moved] ^= True
            self.estimate = replace(self.estimate, ln_upper=clauses.ln_weight(ideal))
            if self.estimate.particles is not None:
                if not len(light := np.flatnonzero((values != ideal) & (gains != 0))):
                    break
                moved = self.rng.choice(light, 1)
        self.estimate = Estimate.exact(self.estimate.ln_lower, particles=self.estimate.particles)

    def _solve(
        self, solver: Any, phases: NDArray[np.bool_], assumed: NDArray[np.int64]
    ) -> Generator[float, None, tuple[bool | None, NDArray[np.bool_]]]:
        """Whether there is a solution, or None if the conflicts ran out; and that solution."""
        options, solution = self.options, phases.copy()
        solver.set_phases(_literals(phases).tolist())
        solver.conf_budget(options.flip_conflicts)
        if found := solver.solve_limited(assumed.tolist()):
            model = np.array(solver.get_model())
            solution[: len(model)] = model > 0
        counts, before = solver.accum_stats(), self._charged
        self._charged = options.conflict_work * counts["conflicts"]
        self._charged += options.propagation_work * counts["propagations"]
        yield options.call_work + 3 * options.literal_work * len(phases) + self._charged - before
        return found, solution


def _literals(values: NDArray[np.bool_]) -> NDArray[np.int64]:
    """In DIMACS's numbers."""
    return np.arange(1, len(values) + 1) * np.where(values, 1, -1)


STAGES = (Elimination, BeamSearch, SimulatedAnnealing, PhaseSearch)


def improvements(problem: Problem, options: Options, limits: Limits) -> Iterator[Best]:
    """The best so far after each round, until it is proved best, has long stood, or a limit is reached."""
    ln_best, gained_at = -math.inf, 0.0
    with Roster(problem, options, limits, STAGES) as roster:
        while roster.teams:
            leader = max(
                roster.reports(),
                key=lambda report: (report.estimate.ln_lower, report.estimate.status is Status.EXACT),
            )
            found, ln_upper = leader.estimate, min(team.estimate.ln_upper for team in roster.teams)
            rounding = options.weight_rounding * (1 + abs(found.ln_lower)) if found.particles else 0.0
            is_proved = ln_upper <= found.ln_lower + rounding
            yield Best(found.particles, 0.0 if is_proved else ln_upper - found.ln_lower, leader.method)
            if found.ln_lower > ln_best + rounding:
                ln_best, gained_at = found.ln_lower, roster.spent
            is_stale = found.particles and roster.spent > options.stale_ratio * gained_at + options.patience
            can_prove = any(team.estimate.work_to_finish < roster.horizon for team in roster.teams)
            work = min(max(options.round_growth * roster.spent, options.first_round), options.longest_round)
            if is_proved or (is_stale and not can_prove) or not (running := roster.ready(work)):
                return
            roster.run(running, _shares(running, roster.horizon, options), min(work, roster.horizon))


def _shares(teams: Sequence[Team], horizon: float, options: Options) -> list[float]:
    """Equal, but a stage that can finish in time gets most of the work."""
    weights = [1.0 if team.estimate.work_to_finish < horizon else options.unproving_weight for team in teams]
    return [weight / sum(weights) for weight in weights]


def _typical_spread(graph: FactorGraph) -> float:
    """The median over tables of the range of their ln entries, without the zeros."""
    starts, finite = graph.table_offsets[:-1], np.where(graph.ln_tables == -np.inf, np.inf, graph.ln_tables)
    spreads = np.maximum.reduceat(graph.ln_tables, starts) - np.minimum.reduceat(finite, starts)
    return float(np.median(spreads[spreads > 1e-9])) if (spreads > 1e-9).any() else 1.0
