"""The one interface between the schedule and a technique."""

from __future__ import annotations

import enum
import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem, View
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.jit import clock

TICKS_PER_SECOND = 1e9
Returned = TypeVar("Returned")


def finished(steps: Generator[float, None, Returned]) -> Returned:
    """What some steps return, for a caller that has no budget to keep."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


class Status(enum.Enum):
    """What an estimate's `ln_z` claims."""

    EXACT = "it is ln Z, which is -inf if there is no solution"
    SAMPLED = "it is the logarithm of an unbiased estimate of Z"
    HEURISTIC = "it is a guess, such as BP's, that may be off either way"
    UNKNOWN = "nothing, though the bounds hold"


class Particles(NamedTuple):
    """Weighted assignments of one view's variables: `states` [particles, variables] and [particles].

    With normalised weights they stand for the true distribution. For a Boolean, 1 is true.
    """

    view: View
    states: NDArray[Any]
    ln_weights: NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    """All that a stage knows of ln Z so far.

    Attributes:
        error: the standard error of `ln_z`; infinite until the stage can tell. A guess has 0 once it
            has converged, which says nothing of its distance from ln Z.
        ln_lower, ln_upper: bounds that hold always, or but for a chance of `Options.risk`.
        work_to_finish: the ticks after which the stage will be exact, if it knows.
        count: Z as a whole number, from a stage that counts in integers.
        particles: only if the problem wants them.
        ln_beliefs: if the problem wants them, the exact ln probability of each entry of its tables.
        sees_every_mode: whether its error holds however the solutions lie, and so needs no second opinion.
        borrows: whether it learns from the other stages' solutions. Two that do can rest on one lesser mode.
    """

    status: Status = Status.UNKNOWN
    ln_z: float = math.nan
    error: float = math.inf
    ln_lower: float = -math.inf
    ln_upper: float = math.inf
    work_to_finish: float = math.inf
    count: int | None = None
    particles: Particles | None = None
    ln_beliefs: NDArray[np.float64] | None = None
    sees_every_mode: bool = False
    borrows: bool = False

    @classmethod
    def exact(cls, ln_z: float, **more: Any) -> Estimate:
        return cls(Status.EXACT, float(ln_z), 0.0, float(ln_z), float(ln_z), 0.0, **more)


@dataclass(frozen=True)
class Budget:
    """What a stage may spend before it hands back.

    Attributes:
        work: in ticks.
        horizon: about how many ticks the whole count has left, for a stage that must plan.
        deadline: on `jit.clock`.
        stop: set when the answer is wanted at once.
        finds: those of the other techniques, as they were when the round began.
    """

    work: float
    horizon: float = math.inf
    deadline: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    finds: Sequence[NDArray[np.int8]] = ()

    @property
    def is_late(self) -> bool:
        return self.stop.is_set() or clock() >= self.deadline


class Stage(ABC):
    """A technique. `steps` does its work, and `run` takes that up where the last call left it.

    Attributes:
        name: the `method` of an answer that comes from this stage.
        is_random: whether a second copy would give an independent estimate.
        is_exhaustive: whether it lists solutions, and will be exact when its lower bound reaches Z.
        draws_exactly: whether, once exact, its particles are independent draws of the true distribution.
        is_solver: whether it is a good bet for a first answer, when solutions are hard to find.
        is_slow_to_start: whether a first estimate is much of its work, so that silence says little.
        is_outside: whether it runs in another process, for a time that cannot be counted in ticks.
        hopes_to_finish: whether its `work_to_finish` is a hope, and not a calculation.
        takes_projection: whether it respects `Clauses.shown`.
        estimate: kept up to date by `steps`.
        budget: that of the current call.
        work: the ticks spent so far.
        finds: a few of its latest solutions of the clauses, for other stages to learn from. A variable is
            1 if true, -1 if false, and 0 if it was left open and some value of it completes a solution.
    """

    name: ClassVar[str]
    is_random: ClassVar[bool] = False
    is_exhaustive: ClassVar[bool] = False
    draws_exactly: ClassVar[bool] = False
    is_solver: bool = False
    is_slow_to_start: bool = False
    is_outside: ClassVar[bool] = False
    hopes_to_finish: ClassVar[bool] = False
    takes_projection: ClassVar[bool] = False

    def __init__(self, problem: Problem, options: Options, rng: np.random.Generator) -> None:
        self.problem, self.options, self.rng = problem, options, rng
        self.budget, self.work, self.is_finished = Budget(0.0), 0.0, False
        self.estimate = Estimate(work_to_finish=self.first_hope())
        self.finds: deque[NDArray[np.int8]] = deque(maxlen=options.shared_finds)
        self._steps = self.steps()

    @classmethod
    @abstractmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        """Decided cheaply, from what the problem looks like."""

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        return (cls.takes_projection or not problem.is_projected) and cls.applies(problem, options)

    @abstractmethod
    def steps(self) -> Iterator[float]:
        """Work in steps of up to about `Options.step_work`, and yield the ticks that each took.

        It returns when more work would not improve the estimate.
        """

    def set_up_work(self) -> float:
        """About what its first step takes. The schedule waits until that is a small part of the work."""
        return self.options.stage_work

    def first_hope(self) -> float:
        """Its `work_to_finish` before it has begun."""
        return math.inf

    @property
    def technique(self) -> str:
        return type(self).__name__

    @property
    def step_work(self) -> float:
        """How long the next step should be."""
        return min(self.options.step_work, max(self.budget.work, self.options.summary_work))

    @property
    def clauses(self) -> Clauses:
        """For a stage that applies to formulas only."""
        assert self.problem.clauses is not None
        return self.problem.clauses

    def follow(self, lead: Self) -> None:  # noqa: B027
        """For a twin that has not begun: take over what spares it a slow start, and no randomness."""

    def offer(self, solutions: NDArray[Any]) -> None:
        """Add to `finds` some [solutions, variables] in which false is 0."""
        self.finds.extend(np.where(solutions, np.int8(1), np.int8(-1)))

    def close(self) -> None:
        """Free what `steps` holds. The two refer to each other, so it would else wait for a collection."""
        self._steps = iter(())

    def run(self, budget: Budget) -> Estimate:
        for _ in self.running(budget):
            pass
        return self.estimate

    def run_alone(self, work: float) -> Estimate:
        """With all the work of a count to itself. It is then closed."""
        self.run(Budget(work, work))
        self.close()
        return self.estimate

    def running(self, budget: Budget) -> Iterator[None]:
        """`run`, which hands back after each step."""
        self.budget, end = budget, self.work + budget.work
        while self.work < end and not (self.is_finished or budget.is_late):
            spent = next(self._steps, None)
            self.work += spent or 0.0
            self.is_finished |= spent is None or self.estimate.status is Status.EXACT
            yield
