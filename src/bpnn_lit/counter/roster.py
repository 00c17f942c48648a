"""The stages of one count: starting them, running their slices, and keeping account of the work."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.combine import Report
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.priors import Priors
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import TICKS_PER_SECOND, Budget, Stage, Status
from bpnn_lit.counter.team import Account, Team
from bpnn_lit.counter.threads import run_together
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
        spent: the work that has been done, in ticks.
    """

    def __init__(
        self, problem: Problem, options: Options, limits: Limits, kinds: Sequence[type[Stage]]
    ) -> None:
        self._problem, self._options, self._limits = problem, options, limits
        self._is_timed, self._seeds = limits.deadline < math.inf, np.random.SeedSequence(limits.seed)
        self._pool = ThreadPoolExecutor(limits.threads) if limits.threads > 1 else None
        self.spent = 0.0
        self.teams = [
            Team(self._started(kind))
            for kind in kinds
            if (not kind.is_outside or (limits.outside and self._is_timed)) and kind.takes(problem, options)
        ]
        self._priors = Priors(problem, [team.lead for team in self.teams], options)

    def __enter__(self) -> Roster:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        for team in self.teams:
            for account in team.accounts:
                account.stage.close()

    @property
    def horizon(self) -> float:
        """The ticks that are left, over all threads."""
        seconds = 0.0 if self._limits.stop.is_set() else self._limits.deadline - clock()
        return min(self._limits.work - self.spent, seconds * TICKS_PER_SECOND * self._limits.threads)

    @property
    def is_sprinting(self) -> bool:
        """Whether a stage expects to be exact so soon that the others had better wait."""
        return bool(self._sprinters())

    def _sprinters(self) -> list[Team]:
        soon = min(self._options.sprint, self._options.sprint_share * (self.spent + self.horizon))
        unfinished = (team for team in self.teams if not team.lead.is_finished)
        return [team for team in unfinished if team.work_to_finish(self._options) < soon]

    def reports(self) -> list[Report]:
        return [Report(team.lead.name, team.technique, team.estimate, team.cost) for team in self.teams]

    def ready(self, work: float, is_checking: bool = False) -> list[Team]:
        """The unfinished teams whose setting up is affordable by now, or else the cheapest to set up."""
        options, horizon = self._options, self.horizon
        if horizon <= 0:
            return []
        favourites = self._priors.believe(self.teams, self.spent, horizon, is_checking)
        sprinters = self._sprinters()
        share = options.set_up_share * (options.sprint_delay if sprinters else 1)

        def due_at(team: Team) -> float:
            if team.lead.is_outside:
                return options.outside_start * (self.spent + horizon)
            if team in (sprinters or favourites):
                return 0.0
            return team.set_up_left / share / max(team.favour, options.least_favour)

        unfinished = [team for team in self.teams if not team.lead.is_finished]
        due = [team for team in unfinished if due_at(team) <= self.spent + work]
        return due or sorted(unfinished, key=due_at)[:1]

    def run(self, teams: Sequence[Team], shares: Sequence[float], work: float) -> None:
        """One round. A stage that overran earlier sits out until its share has made up for it.

        A favourite is set up at no cost to its share, or it would sit out just when it should lead.
        """
        for team, share in zip(teams, shares, strict=True):
            self._add_twin(team, share)
            if team.prior > self._options.favourite and not team.cost:
                team.accounts[0].credit += team.lead.set_up_work()
            for account in team.accounts:
                account.credit += share * work / len(team.accounts)
        due = [account for team in teams for account in team.accounts if account.credit > 0]
        if not due:
            favourite = teams[int(np.argmax(shares))].accounts[0]
            due, favourite.credit = [favourite], work
        horizon, costs = self.horizon, [account.cost for account in due]
        jobs = [(each.credit, self._slice(each, horizon, self._finds_for(each.stage))) for each in due]
        run_together(jobs, self._pool, self._limits.threads, self._options.step_work)
        self.spent += sum(account.cost - cost for account, cost in zip(due, costs, strict=True))
        for team in teams:
            team.update()

    def _finds_for(self, stage: Stage) -> list[NDArray[np.int8]]:
        """Twins get none of each other's, since their scatter is a check on their error."""
        return [find for team in self.teams if team.technique != stage.technique for find in team.lead.finds]

    def _slice(self, account: Account, horizon: float, finds: Sequence[NDArray[np.int8]]) -> Iterator[float]:
        """Spends an account's credit, and yields what is left of it after each step."""
        limits, stage = self._limits, account.stage
        if self._is_timed and self._is_solved:
            return
        # Under a deadline, a stage's ticks are converted at the rate that it has shown.
        rate = (stage.work + self._options.step_work) / (account.cost + self._options.step_work)
        alone = horizon / limits.threads if self._is_timed else horizon
        worked, started = stage.work, clock()
        for _ in stage.running(
            Budget(rate * account.credit, rate * alone, limits.deadline, limits.stop, finds)
        ):
            cost = (clock() - started) * TICKS_PER_SECOND if self._is_timed else stage.work - worked
            account.cost, account.credit = account.cost + cost, account.credit - cost
            yield account.credit
            worked, started = stage.work, clock()

    @property
    def _is_solved(self) -> bool:
        return any(team.lead.estimate.status is Status.EXACT for team in self.teams)

    def _add_twin(self, team: Team, share: float) -> None:
        """If a member would have more than a core's share. An answer that must repeat assumes two cores."""
        cores, lead = self._limits.threads if self._is_timed else 2, team.lead
        is_sampling = lead.is_random and team.estimate.status is Status.SAMPLED
        if is_sampling and share * cores > len(team.accounts) and lead.work > self._options.replicate_after:
            twin = self._started(type(lead))
            twin.follow(lead)
            team.accounts.append(Account(twin))

    def _started(self, kind: type[Stage]) -> Stage:
        return kind(self._problem, self._options, np.random.default_rng(self._seeds.spawn(1)[0]))
