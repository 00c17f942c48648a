"""How a round's work is shared among the stages, by how soon each promises to settle the answer."""

import math
from collections.abc import Sequence

from bpnn_lit.counter.combine import Answer
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Stage, Status


def shares(stages: Sequence[Stage], answer: Answer, horizon: float, options: Options) -> list[float]:
    """They add up to 1, or are all 0."""
    needs = [_work_needed(stage, answer, options) for stage in stages]
    least = min(needs)
    is_on_course = answer.error < options.precise or least < horizon
    floor = options.least_weight if is_on_course else options.open_weight
    weights = []
    for stage, need in zip(stages, needs, strict=True):
        if stage.is_outside:
            weights.append(0.0 if least < horizon or answer.half_width < 2 * options.tolerance else 1.0)
        elif stage.estimate.status is not Status.SAMPLED and need > horizon:
            weights.append(_without_promise(stage, answer, floor, options))
        else:
            weights.append(max((least / need if need < math.inf else 0.0), floor, _rough_lead(stage, answer)))
    for index, stage in enumerate(stages):
        # An exact stage gets nothing for nearly finishing, so the cheapest must have what it needs.
        share = options.finishing_margin * stage.estimate.work_to_finish / horizon
        if needs[index] == least and stage.estimate.work_to_finish < horizon:
            weights[index] = max(weights[index], sum(weights) * share / max(1 - share, options.least_weight))
    total = sum(weights)
    return [weight / total if total else 0.0 for weight in weights]


def _work_needed(stage: Stage, answer: Answer, options: Options) -> float:
    """The ticks after which this stage alone would settle the answer, at its rate so far."""
    estimate, need = stage.estimate, stage.estimate.work_to_finish
    if _is_source(stage, answer):
        need = min(need, stage.work * max(options.quantile * estimate.error / options.tolerance, 1.0) ** 2)
    if stage.is_exhaustive and answer.error < options.hopeless and estimate.ln_lower > -math.inf:
        need = min(need, stage.work * math.exp(min(answer.ln_z - estimate.ln_lower, 100.0)))
    return max(need, 1.0)


def _without_promise(stage: Stage, answer: Answer, floor: float, options: Options) -> float:
    if not stage.is_exhaustive:
        return floor
    # Listing is the best hope while nothing is known, and none once many times more is known to exist.
    ln_unlisted = answer.bounds[0] - stage.estimate.ln_lower
    if answer.bounds[0] == -math.inf or ln_unlisted < options.overshoot:
        return max(floor, 1.0 * (answer.status is not Status.SAMPLED))
    return 0.0 if ln_unlisted > options.out_of_listing and stage.estimate.ln_lower > -math.inf else floor / 2


def _rough_lead(stage: Stage, answer: Answer) -> float:
    """While no error is known, the stage with the highest estimate is the best guess."""
    return float(answer.error == math.inf and _is_source(stage, answer))


def _is_source(stage: Stage, answer: Answer) -> bool:
    return answer.status is Status.SAMPLED and any(
        source.estimate is stage.estimate for source in answer.sources
    )
