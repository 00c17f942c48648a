"""The stages of one count: starting them, running their slices, and keeping account of the work."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from bpnn_lit.counter.combine import Report
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import TICKS_PER_SECOND, Budget, Stage
from bpnn_lit.jit import clock


@dataclass(frozen=True)
class Limits:
    """What one count may use.

    Attributes:
        work: in ticks, over all stages.
        deadline: on `jit.clock`. With one, stages are charged their time, and answers no longer repeat.
        outside: whether outside counters may run. They need a deadline.
        stop: set when the answer is wanted at once.
    """

    work: float = math.inf
    deadline: float = math.inf
    threads: int = 1
    outside: bool = True
    seed: int = 0
    stop: threading.Event = field(default_factory=threading.Event)

    @property
    def is_late(self) -> bool:
        return self.stop.is_set() or clock() >= self.deadline


class Roster:
    """Each stage has its own random numbers and account, so the order within a round changes nothing.

    Attributes:
        spent: the work that has been handed out, in ticks.
    """

    def __init__(
        self, problem: Problem, options: Options, limits: Limits, kinds: Sequence[type[Stage]]
    ) -> None:
        self._problem, self._options, self._limits = problem, options, limits
        self._is_timed = limits.deadline < math.inf
        self._pool = ThreadPoolExecutor(limits.threads) if limits.threads > 1 else None
        self.stages, self._credits, self._costs = list[Stage](), dict[Stage, float](), dict[Stage, float]()
        self.spent = 0.0
        allowed = [
            kind
            for kind in kinds
            if (kind.takes_projection or not problem.is_projected)
            and (not kind.is_outside or (limits.outside and self._is_timed))
        ]
        self._seeds = np.random.SeedSequence(limits.seed)
        for kind in allowed:
            if kind.applies(problem, options):
                self._add(kind)

    def __enter__(self) -> Roster:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        for stage in self.stages:
            stage.close()

    @property
    def horizon(self) -> float:
        """The ticks that are left, over all threads."""
        seconds = 0.0 if self._limits.stop.is_set() else self._limits.deadline - clock()
        return min(self._limits.work - self.spent, seconds * TICKS_PER_SECOND * self._limits.threads)

    def reports(self) -> list[Report]:
        return [Report(stage.name, type(stage).__name__, stage.estimate) for stage in self.stages]

    def ready(self, work: float) -> list[Stage]:
        """The unfinished stages whose setting up is affordable by now, or else the cheapest to set up."""
        options, horizon = self._options, self.horizon
        unfinished = [stage for stage in self.stages if not stage.is_finished] if horizon > 0 else []

        def due_at(stage: Stage) -> float:
            if stage.is_outside:
                return options.outside_start * (self.spent + horizon)
            return 0.0 if stage.work else stage.set_up_work() / options.set_up_share

        due = [stage for stage in unfinished if due_at(stage) <= self.spent + work]
        return due or sorted(unfinished, key=due_at)[:1]

    def run(self, stages: Sequence[Stage], shares: Sequence[float], work: float) -> None:
        """One round. A stage that overran earlier sits out until its share has made up for it."""
        for stage, share in zip(
            stages, shares if any(shares) else [1 / len(stages)] * len(stages), strict=True
        ):
            twins = self._twins(stage, share)
            for twin in twins:
                self._credits[twin] += share * work / len(twins)
        due = sorted(
            (stage for stage in self.stages if self._credits[stage] > 0), key=lambda s: -self._credits[s]
        )
        horizon = self.horizon
        self.spent += sum(
            (self._pool.map if self._pool else map)(lambda stage: self._slice(stage, horizon), due)
        )

    def _slice(self, stage: Stage, horizon: float) -> float:
        """Returns what it cost."""
        limits, worked, started = self._limits, stage.work, clock()
        # Under a deadline, a stage's ticks are converted at the rate that it has shown.
        rate = (stage.work + self._options.step_work) / (self._costs[stage] + self._options.step_work)
        alone = horizon / limits.threads if self._is_timed else horizon
        stage.run(Budget(rate * self._credits[stage], rate * alone, limits.deadline, limits.stop))
        cost = (clock() - started) * TICKS_PER_SECOND if self._is_timed else stage.work - worked
        self._costs[stage] += cost
        self._credits[stage] = 0.0 if stage.is_finished else self._credits[stage] - cost
        return cost

    def _twins(self, stage: Stage, share: float) -> list[Stage]:
        """A random stage with more than a core's share is copied. Only under a deadline do cores count."""
        kind, cores = type(stage), max(self._limits.threads, 2) if self._is_timed else 2
        copies = sum(type(other) is kind for other in self.stages)
        if (
            stage.is_random
            and share > 1 / cores
            and copies < cores
            and stage.work > self._options.replicate_after
        ):
            return [stage, self._add(kind)]
        return [stage]

    def _add(self, kind: type[Stage]) -> Stage:
        stage = kind(self._problem, self._options, np.random.default_rng(self._seeds.spawn(1)[0]))
        self.stages.append(stage)
        self._credits[stage] = self._costs[stage] = 0.0
        return stage
