"""Running each stage alone on a problem, to find how soon each would have answered. It needs no label."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bpnn_lit.counter.combine import Answer, Report, combine
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Budget, Estimate, Stage, Status

_FIRST_LAP, _LAP_GROWTH = 2e6, 1.4  # In ticks, and as a ratio: needs are measured to about a third.
_HEATS = 0.125  # All stages run for this share of the work.
_FINALISTS = 3  # So many go on, and those that are slow to start.
_DECISIVE = 8.0  # A stage that needs this many times the winner's work is of no use beside it.
_FAR = 200.0  # In nats. A stage that is farther off has got nowhere.
_UNTOLD_ERROR = 0.25  # In nats, for an estimate that has no error yet and may be close by luck.


class Lap(NamedTuple):
    work: float
    estimate: Estimate


Race = Mapping[str, Sequence[Lap]]


def race(problem: Problem, stages: Sequence[type[Stage]], options: Options, work: float, seed: int) -> Race:
    """By the name of each stage's class, its estimates as its work grew to at most `work` ticks."""
    rngs = np.random.default_rng(seed).spawn(len(stages))
    runners = {
        kind.__name__: kind(problem, options, rng)
        for kind, rng in zip(stages, rngs, strict=True)
        if not kind.is_outside and kind.takes(problem, options)
    }
    laps, reach, running = {name: list[Lap]() for name in runners}, _FIRST_LAP, list(runners)
    while reach <= work:
        for name in running:
            stage = runners[name]
            if max(stage.work, stage.set_up_work()) < reach and not stage.is_finished:
                estimate = stage.run(Budget(reach - stage.work, 2 * work))
                laps[name].append(Lap(stage.work, estimate))
        answer, needed = verdict(laps, options), needs(laps, options)
        if answer.error < options.precise and reach > _DECISIVE * min(needed.values()):
            break
        if reach > _HEATS * work:
            is_open = [name for name in needed if not runners[name].is_finished]
            running = sorted(is_open, key=lambda name: (needed[name], not runners[name].is_solver))
            if answer.half_width < options.tolerance / 2:
                running = running[:1]
            else:
                slow = [name for name in running[_FINALISTS:] if runners[name].is_slow_to_start]
                running = running[:_FINALISTS] + slow
        reach *= _LAP_GROWTH
    for stage in runners.values():
        stage.close()
    return laps


def verdict(laps: Race, options: Options) -> Answer:
    """What all the stages say at the end. It stands in for ln Z."""
    reports = [Report(name, name, own[-1].estimate) for name, own in laps.items() if own]
    return combine(reports, (-math.inf, math.inf), options)


def needs(laps: Race, options: Options) -> dict[str, float]:
    """The ticks after which each stage is within the tolerance of the verdict, or infinity."""
    answer = verdict(laps, options)
    return {name: _need(own, answer, options) for name, own in laps.items()}


def has_winner(laps: Race, options: Options) -> bool:
    """A very rough verdict is mostly too low, and a stage that only lists solutions then seems to be near."""
    answer, needed = verdict(laps, options), needs(laps, options)
    if (least := min(needed.values(), default=math.inf)) == math.inf:
        return False
    return answer.error < options.hopeless or any(needed[each.technique] == least for each in answer.sources)


def _need(laps: Sequence[Lap], answer: Answer, options: Options) -> float:
    """A stage that is not there yet is taken to close in as the root of its work."""
    need, worst_since = math.inf, 0.0
    if answer.ln_z == math.inf or (answer.ln_z == -math.inf and answer.status is not Status.EXACT):
        return need
    for work, estimate in reversed(laps):
        error = 0.0
        if estimate.status is Status.SAMPLED:
            distance = abs(estimate.ln_z - answer.ln_z)
            error = estimate.error if estimate.error < math.inf else _UNTOLD_ERROR
        elif estimate.status is Status.EXACT:
            distance = 0.0
        else:  # Listing ends in time in proportion to what is left.
            unlisted = answer.ln_z - estimate.ln_lower if estimate.ln_lower > -math.inf else math.inf
            distance = options.tolerance * math.exp(unlisted / 2) if unlisted < _FAR else math.inf
        worst_since = max(worst_since, distance)
        shortfall = min(math.hypot(worst_since, error) / options.tolerance, math.exp(_FAR))
        need = min(need, work * max(shortfall, 1.0) ** 2) if worst_since < math.inf else need
    last = laps[-1] if laps else Lap(0.0, Estimate())
    return min(need, last.work + last.estimate.work_to_finish) if last.work > options.fair_splitting else need
