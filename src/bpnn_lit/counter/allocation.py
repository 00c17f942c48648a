"""How a round's work is shared among the stages, by how soon each promises to settle the answer."""

import math
from collections.abc import Sequence

from bpnn_lit.counter.combine import Answer
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Status
from bpnn_lit.counter.team import Team


def shares(
    teams: Sequence[Team], answer: Answer, spent: float, horizon: float, is_sprinting: bool, options: Options
) -> list[float]:
    """They add up to 1."""
    needs = [_work_needed(team, answer, options) for team in teams]
    # A long calculation waits until the samplers have had their chance, as they may settle much sooner.
    longest = max(options.sprint, spent / options.samplers_first)
    needs = [
        need if need <= longest or team.estimate.status is Status.SAMPLED else math.inf
        for team, need in zip(teams, needs, strict=True)
    ]
    least, settling = min(needs), work_to_settle(answer, options)
    is_on_course = answer.error < options.precise or least < horizon
    best, weights = needs.index(least), []
    is_finishing = least < horizon and teams[best].estimate.status is not Status.SAMPLED
    is_certain = is_finishing and not teams[best].lead.hopes_to_finish
    for team, need in zip(teams, needs, strict=True):
        is_sampling = team.estimate.status is Status.SAMPLED
        promise = least / need if need < (math.inf if is_sampling else horizon) else 0.0
        if promise and not is_sampling and answer.status is Status.SAMPLED:
            # Its work is lost if the samplers settle first.
            promise *= min(settling / need, 1.0) * (options.hope_weight if team.lead.hopes_to_finish else 1.0)
        if team.lead.is_outside:
            floor = 0.0 if least < horizon or answer.error < options.hopeless else 1.0
        elif is_sprinting:
            floor = options.idle_weight
        elif answer.status is not Status.SAMPLED:
            floor = _while_blind(team, answer, options)
        else:
            floor = (_as_rival if is_sampling else _as_searcher)(team, answer, is_on_course, options)
        owed = team.prior if not is_on_course or (_is_source(team, answer) and not is_certain) else 0.0
        weights.append(max(promise, floor * (1.0 if team.lead.is_outside else team.favour), owed))
    if is_finishing:
        # An exact stage gets nothing for nearly finishing, so it must have what it needs.
        share, others = options.finishing_margin * least / horizon, sum(weights) - weights[best]
        weights[best] = max(weights[best], others * share / max(1 - share, options.least_weight))
    return [weight / sum(weights) if any(weights) else 1 / len(teams) for weight in weights]


def work_to_settle(answer: Answer, options: Options) -> float:
    """About how much more its sources need to bring an answer within the tolerance."""
    if answer.status is not Status.SAMPLED or not 0 < options.tolerance < answer.half_width < math.inf:
        return math.inf
    cost = sum(source.cost for source in answer.sources)
    return cost * (_growth_needed(answer.half_width / options.tolerance, cost, options) - 1)


def _growth_needed(shortfall: float, cost: float, options: Options) -> float:
    """Of a sampler's work, to shrink its error so many times. A young one beats 1 / √work."""
    return float(max(shortfall, 1.0) ** (1 + cost / (cost + options.adapting_work)))


def _work_needed(team: Team, answer: Answer, options: Options) -> float:
    """The ticks after which this stage alone would settle the answer, at its rate so far."""
    estimate = team.estimate
    rate = (team.cost + options.step_work) / (team.lead.work + options.step_work)
    need = rate * team.work_to_finish(options)
    if _is_source(team, answer):
        shortfall = options.quantile * estimate.error / max(options.tolerance, options.least_error)
        need = min(need, team.cost * _growth_needed(shortfall, team.cost, options))
    # An answer that a bound has lifted says nothing of how much is left to list.
    is_gauged = answer.status is Status.SAMPLED and (
        answer.ln_z > answer.bounds[0] or answer.error < options.hopeless
    )
    if team.lead.is_exhaustive and is_gauged and estimate.ln_lower > -math.inf:
        ln_unlisted = answer.ln_z + min(answer.error, options.hopeless) - estimate.ln_lower
        need = min(need, team.cost * math.exp(min(ln_unlisted, 100.0)))
    return max(need, 1.0)


def _as_rival(team: Team, answer: Answer, is_on_course: bool, options: Options) -> float:
    """The least weight of a sampler. While all are rough, the highest estimate is the best bet."""
    if team.estimate.error == math.inf and _is_young(team, answer, options):
        return 1.0
    if answer.ln_z - team.estimate.ln_z > options.overshoot * (1 + min(answer.error, options.hopeless)):
        return options.idle_weight
    if is_on_course:
        return options.least_weight
    return 1.0 if _is_source(team, answer) and answer.error > options.hopeless else options.open_weight


def _as_searcher(team: Team, answer: Answer, is_on_course: bool, options: Options) -> float:
    """The least weight of a stage that has no estimate, while another has."""
    ln_listed = team.estimate.ln_lower if team.lead.is_exhaustive else -math.inf
    if -math.inf < ln_listed < answer.bounds[0] - options.out_of_listing:
        return 0.0
    is_near = answer.ln_z - ln_listed < options.overshoot
    has_hope = is_near or team.lead.is_slow_to_start or _is_young(team, answer, options)
    return options.open_weight if has_hope and not is_on_course else options.idle_weight


def _while_blind(team: Team, answer: Answer, options: Options) -> float:
    """The least weight of any stage while no sampler has an estimate worth the name."""
    stage, ln_listed = team.lead, team.estimate.ln_lower
    if answer.bounds[0] == -math.inf:
        return 1.0 if stage.is_solver else options.blind_weight
    if not stage.is_exhaustive:
        return 1.0 if stage.is_solver else options.open_weight
    is_guessed = answer.status is Status.HEURISTIC and answer.sources[0].estimate.error == 0
    if is_guessed and answer.ln_z - answer.bounds[0] > options.out_of_guessing:
        return options.idle_weight
    return 1.0 if ln_listed > answer.bounds[0] - options.hopeless else options.open_weight


def _is_young(team: Team, answer: Answer, options: Options) -> bool:
    """Until it has had a fair part of the work, it may only be slow to start."""
    lead = max(source.cost for source in answer.sources)
    is_owed = team.lead.is_solver and answer.error > options.precise
    trial = options.solver_trial if is_owed and team.lead.budget.horizon > options.solver_trial else 0.0
    # The longer it has been silent beside a sampler that converges, the less another trial is worth.
    fading = math.sqrt(1 + lead / options.trial_life) if answer.error < options.hopeless else 1.0
    return team.cost < max(options.fair_trial * lead / fading, min(lead, trial))


def _is_source(team: Team, answer: Answer) -> bool:
    return answer.status is Status.SAMPLED and any(
        source.estimate is team.estimate for source in answer.sources
    )
