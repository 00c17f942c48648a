"""Which stage runs next, and for how long."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bpnn_lit.counter.allocation import shares, work_to_settle
from bpnn_lit.counter.combine import Answer, combine, independent
from bpnn_lit.counter.intervals import trivial_bounds
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.roster import Limits, Roster
from bpnn_lit.counter.stage import TICKS_PER_SECOND, Estimate, Stage, Status
from bpnn_lit.counter.stages.bethe import Bethe
from bpnn_lit.counter.stages.cadical import Cadical
from bpnn_lit.counter.stages.component_caching import ComponentCaching
from bpnn_lit.counter.stages.conditioning import Conditioning
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.counter.stages.enumeration import Enumeration
from bpnn_lit.counter.stages.ganak import Ganak
from bpnn_lit.counter.stages.hashing import Hashing
from bpnn_lit.counter.stages.importance_sampling import (
    ImportanceSampling,
    LearnedImportanceSampling,
    SampleSearch,
)
from bpnn_lit.counter.stages.local_search import LocalSearch
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets
from bpnn_lit.counter.stages.population_annealing import PopulationAnnealing
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.counter.stages.tempering import GibbsAnnealing
from bpnn_lit.counter.team import Team
from bpnn_lit.jit import clock

STAGES: Sequence[type[Stage]] = (
    Elimination,
    Conditioning,
    ComponentCaching,
    LocalSearch,
    Bethe,
    Enumeration,
    LearnedImportanceSampling,
    ImportanceSampling,
    SequentialMonteCarlo,
    PopulationAnnealing,
    MiniBuckets,
    GibbsAnnealing,
    SampleSearch,
    Hashing,
    Cadical,
    Ganak,
)


def answers(
    problem: Problem,
    options: Options,
    limits: Limits,
    stages: Sequence[type[Stage]] = STAGES,
    is_enough: Callable[[Answer], bool] = lambda answer: True,
) -> Iterator[Answer]:
    """The answer before any work and after each round, until it settles or a limit is reached.

    `is_enough` may hold a settled answer open, for a caller that wants more of it than ln Z.
    """
    known, patience = trivial_bounds(problem.reduced), _patience(limits, options)
    with Roster(problem, options, limits, stages) as roster:
        while True:
            answer = combine(roster.reports(), known, options)
            is_checking = answer.half_width <= options.tolerance
            unheard, unheard_work = _unheard(roster.teams, answer, options) if is_checking else ([], math.inf)
            has_settled = is_settled(answer, roster.spent >= patience and not unheard, options)
            yield replace(answer, is_unchecked=False) if has_settled else answer
            if answer.status is Status.EXACT or (has_settled and is_enough(answer)):
                return
            work = _round_work(roster.spent, work_to_settle(answer, options), unheard_work, options)
            if not (running := roster.ready(work, is_checking)):
                return
            running = [team for team in running if team in unheard] or running
            horizon = roster.horizon
            roster.run(
                running,
                shares(running, answer, roster.spent, horizon, roster.is_sprinting, options),
                min(work, horizon),
            )


def is_settled(answer: Answer, has_waited: bool, options: Options) -> bool:
    """No run sees a mode that it missed, so a second technique must agree, or have had time to object."""
    if not answer.half_width <= options.tolerance:
        return False
    techniques = independent(source for source in answer.sources if source.estimate.error < options.precise)
    is_bounded = answer.bounds[1] - answer.bounds[0] <= 2 * options.tolerance
    return is_bounded or techniques > 1 or has_waited


def _round_work(spent: float, hoped: float, owed: float, options: Options) -> float:
    """Rounds grow with the work so far, but one that may be the last is cut to what is needed."""
    work = min(max(hoped, options.last_round * spent), owed, options.round_growth * spent)
    return min(max(work, options.first_round), options.longest_round)


def _unheard(teams: Sequence[Team], answer: Answer, options: Options) -> tuple[list[Team], float]:
    """The rivals of the answer's sources, if they have had too little work to object, and how much more.

    Shared among them all, that work is too little for any to converge. So the highest sampler that is too
    rough to tell then gets as much by itself, or as much as the sources needed. One that borrows solutions
    as a source does may be that one, but it is no second opinion, so it has no part in the shared work.
    """
    sources = {source.technique for source in answer.sources}
    rivals = [team for team in teams if team.technique not in sources and not team.lead.is_outside]
    is_borrowed = any(source.estimate.borrows for source in answer.sources)
    others = [team for team in rivals if not (is_borrowed and team.estimate.borrows)]
    waiting = [team for team in others if not team.lead.is_finished]
    if waiting and (owed := options.patience - sum(team.cost for team in others)) > 0:
        return waiting, owed
    unfinished = [team for team in rivals if not team.lead.is_finished]
    if undecided := [team for team in unfinished if _may_be_higher(team.estimate, answer, options)]:
        highest = max(undecided, key=lambda team: team.estimate.ln_z)
        if (owed := min(options.patience, sum(each.cost for each in answer.sources)) - highest.cost) > 0:
            return [highest], owed
    return [], math.inf


def _may_be_higher(estimate: Estimate, answer: Answer, options: Options) -> bool:
    is_sampled = estimate.status is Status.SAMPLED and not answer.sources[0].estimate.sees_every_mode
    return is_sampled and estimate.ln_z + options.agreement * estimate.error > answer.interval[1]


def _patience(limits: Limits, options: Options) -> float:
    """Someone who names a time limit is willing to wait for part of it."""
    if limits.deadline == math.inf:
        return options.patience
    return min(
        options.patience_share * (limits.deadline - clock()) * TICKS_PER_SECOND, options.longest_patience
    )
