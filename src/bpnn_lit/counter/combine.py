"""From the stages' estimates and bounds to one answer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpnn_lit.counter.intervals import Bounds, interval_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Estimate, Status


class Report(NamedTuple):
    """A stage's estimate, with the stage's `name`, the name of its class, and the ticks that it has cost."""

    method: str
    technique: str
    estimate: Estimate
    cost: float = 0.0


@dataclass(frozen=True)
class Answer:
    """What all the stages say together.

    Attributes:
        status: that of `sources`.
        ln_z: within `interval`, which is within `bounds`.
        error: its standard error.
        sources: the reports that it was made from, the weightiest first.
        is_unchecked: whether it was sampled, and still waits for a second technique to come near it.
    """

    status: Status
    ln_z: float
    interval: Bounds
    bounds: Bounds
    error: float = math.inf
    sources: Sequence[Report] = ()
    is_unchecked: bool = False

    @property
    def half_width(self) -> float:
        return 0.0 if self.status is Status.EXACT else (self.interval[1] - self.interval[0]) / 2


def combine(reports: Sequence[Report], known: Bounds, options: Options) -> Answer:
    """An exact estimate decides. Unbiased ones come next, and a guess counts only when there is none."""
    for report in reports:
        if report.estimate.status is Status.EXACT:
            ln_z = report.estimate.ln_z
            return Answer(Status.EXACT, ln_z, (ln_z, ln_z), (ln_z, ln_z), 0.0, [report])
    low, high = bounds = tightest(known, [report.estimate for report in reports])
    sampled = [report for report in reports if report.estimate.status is Status.SAMPLED]
    guesses = [report for report in reports if report.estimate.status is Status.HEURISTIC]
    guesses.sort(key=lambda report: report.estimate.error)
    if not sampled:
        ln_z = guesses[0].estimate.ln_z if guesses else low if low > -math.inf else high
        status = Status.HEURISTIC if guesses else Status.UNKNOWN
        return Answer(status, min(max(ln_z, low), high), bounds, bounds, sources=guesses[:1])
    sources = credible(sampled, low, options)
    ln_z, error = pooled([report.estimate for report in sources], options)
    if ln_z < low:  # A bound has shown that the sources missed something, of which there may be much more.
        error = max(error, low - ln_z)
    ln_z = min(max(ln_z, low), high)
    if guesses and is_only_a_bound(ln_z, error, guesses[0].estimate, options):
        floor = max(ln_z - options.overshoot, low)
        ln_z = min(guesses[0].estimate.ln_z, high)
        return Answer(Status.HEURISTIC, ln_z, (floor, high), bounds, sources=guesses[:1])
    others = [
        report.estimate for report in sampled + guesses if not any(report is source for source in sources)
    ]
    is_alone = witnesses(sampled, ln_z, options) < 2 and not sources[0].estimate.sees_every_mode
    # Techniques that only noise lifts above the bound may all have seen the same few solutions.
    is_unconfirmed = is_alone or ln_z < low + min(options.quantile * error, options.beyond_seen)
    interval = interval_of(ln_z, error, others, is_unconfirmed, bounds, options)
    if error > options.rough:
        likeliest = unrefuted(sampled, ln_z, error, low, options)
        ln_z = rough_mean(sampled, ln_z, options) if likeliest is None else likeliest
        ln_z = min(max(ln_z, interval[0]), interval[1])
    return Answer(Status.SAMPLED, ln_z, interval, bounds, error, sources, is_alone)


def independent(reports: Iterable[Report]) -> int:
    """How many techniques they are from. All that borrow solutions count as one."""
    return len({None if report.estimate.borrows else report.technique for report in reports})


def witnesses(sampled: Sequence[Report], ln_z: float, options: Options) -> int:
    """How many independent techniques have come near."""
    return independent(
        report
        for report in sampled
        if report.estimate.ln_z > ln_z - options.overshoot and report.estimate.error < options.meaningless
    )


def unrefuted(
    sampled: Sequence[Report], ln_best: float, error: float, ln_lower: float, options: Options
) -> float | None:
    """The highest precise estimate that neither the bound nor an unconverged best one rules out.

    The best is then more likely high by luck than on a mode that the precise one missed. Whatever its
    error, Markov's inequality limits that luck.
    """
    if error <= options.hopeless:
        return None
    least = max(ln_best - min(options.quantile * error, -math.log(options.risk)), ln_lower)
    precise = (report.estimate.ln_z for report in sampled if report.estimate.error < options.precise)
    return max((ln_z for ln_z in precise if ln_z >= least), default=None)


def rough_mean(sampled: Sequence[Report], ln_best: float, options: Options) -> float:
    """The mean Z of those that could be as high as the best, which is often the best only by luck.

    A rough error says little, so each counts by its work as well.
    """
    ln_z, errors, costs = np.transpose([(r.estimate.ln_z, r.estimate.error, r.cost + 1) for r in sampled])
    near = ln_z + np.minimum(options.agreement * errors, options.overshoot) >= ln_best
    if not near.any():
        return ln_best
    weights = costs[near] / np.clip(errors[near], options.least_error, options.hopeless) ** 2
    return float(np.logaddexp.reduce(ln_z[near] + np.log(weights / weights.sum())))


def is_only_a_bound(ln_z: float, error: float, guess: Estimate, options: Options) -> bool:
    """Whether an unbiased estimate is so rough as to be far too low, and a converged guess fits its range."""
    is_rough = options.meaningless < error < math.inf
    return is_rough and guess.error == 0 and ln_z < guess.ln_z < ln_z + options.agreement * error


def tightest(known: Bounds, estimates: Sequence[Estimate]) -> Bounds:
    """Upper bounds hold always, so if the two cross, it is a lower one that has failed."""
    high = min([known[1], *(estimate.ln_upper for estimate in estimates)])
    return min(max([known[0], *(estimate.ln_lower for estimate in estimates)]), high), high


def credible(sampled: Sequence[Report], ln_lower: float, options: Options) -> list[Report]:
    """The report that vouches for the highest Z, and those that agree with it, the most precise first.

    An unbiased estimate is seldom far too high, but one that missed a mode is too low and looks precise.
    """

    def vouched(estimate: Estimate) -> float:
        return estimate.ln_z - min(options.agreement * estimate.error, options.overshoot)

    leader = max(sampled, key=lambda report: vouched(report.estimate))
    least = max(vouched(leader.estimate), ln_lower)
    # A far rougher one adds nothing, and is so often low that its distance is no cause for doubt.
    roughest = min(max(options.precise, options.agreement * leader.estimate.error), options.hopeless)
    agreeing = [
        report
        for report in sampled
        if report is leader
        or (
            report.estimate.error < roughest
            and report.estimate.ln_z + options.agreement * max(report.estimate.error, options.least_error)
            >= least
        )
    ]
    return sorted(agreeing, key=lambda report: report.estimate.error)


def pooled(estimates: Sequence[Estimate], options: Options) -> tuple[float, float]:
    """The mean by inverse variance, and its error, scaled up if they scatter more than they claim."""
    if len(estimates) == 1:
        return estimates[0].ln_z, estimates[0].error
    ln_z = np.array([estimate.ln_z for estimate in estimates])
    weights = np.hypot([estimate.error for estimate in estimates], options.least_error) ** -2
    mean = float(weights @ ln_z / weights.sum())
    scatter = float(weights @ (ln_z - mean) ** 2) / (len(ln_z) - 1)
    return mean, math.sqrt(max(scatter, 1.0) / weights.sum())
