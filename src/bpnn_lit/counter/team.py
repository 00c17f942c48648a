"""A stage and its twins: independent copies that share its work, so that several cores can do it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import joined, scaled
from bpnn_lit.counter.stage import Estimate, Stage, Status


@dataclass(eq=False)
class Account:
    """`credit` is the work that a stage is owed, and `cost` what it has been charged, both in ticks."""

    stage: Stage
    credit: float = 0.0
    cost: float = 0.0


class Team:
    """The copies of one stage.

    Attributes:
        estimate: that of all its members together, as of the last `update`.
        prior: the share of the work that a network expects it to deserve; 0 with nothing learned.
        favour: from 0 to 1, how much of its usual work it gets while that network is still believed.
    """

    def __init__(self, lead: Stage) -> None:
        self.lead, self.accounts, self.estimate = lead, [Account(lead)], lead.estimate
        self.prior, self.favour = 0.0, 1.0

    @property
    def technique(self) -> str:
        return self.lead.technique

    @property
    def set_up_left(self) -> float:
        return 0.0 if self.lead.work else self.lead.set_up_work()

    def work_to_finish(self, options: Options) -> float:
        is_doubted = self.lead.hopes_to_finish and self.favour < options.hopeful_favour
        return math.inf if is_doubted else self.estimate.work_to_finish

    def delay(self, options: Options) -> float:
        """Of a stage with no estimate, how far it is behind what was hoped of it. Needs have heavy tails."""
        if not self.cost or self.estimate.status is not Status.UNKNOWN:
            return 0.0
        allowed = options.prior_silence + self.lead.set_up_work()
        silence = self.cost / allowed / (options.slow_silence if self.lead.is_slow_to_start else 1.0)
        left = self.estimate.work_to_finish
        return silence * (silence if left == math.inf else left / options.sprint)

    @property
    def cost(self) -> float:
        return sum(account.cost for account in self.accounts)

    def update(self) -> None:
        stages = [account.stage for account in self.accounts]
        self.estimate = averaged([stage.estimate for stage in stages], [stage.work for stage in stages])


def averaged(estimates: Sequence[Estimate], works: Sequence[float]) -> Estimate:
    """Estimates by one technique, weighted by their work. Their scatter is a floor under the error."""
    if len(estimates) == 1 or any(estimate.status is Status.EXACT for estimate in estimates):
        return min(estimates, key=lambda estimate: estimate.status is not Status.EXACT)
    lower, upper = max(each.ln_lower for each in estimates), min(each.ln_upper for each in estimates)
    sampled = [index for index, each in enumerate(estimates) if each.status is Status.SAMPLED]
    chosen = [index for index in sampled if estimates[index].error < math.inf] or sampled or [0]
    if len(chosen) == 1:
        return replace(estimates[chosen[0]], ln_lower=lower, ln_upper=upper)
    ln_values, errors = np.transpose([(estimates[index].ln_z, estimates[index].error) for index in chosen])
    shares = np.take(works, chosen) / np.take(works, chosen).sum()
    ln_parts = np.log(shares) + ln_values
    ln_z = float(np.logaddexp.reduce(ln_parts))
    own = math.hypot(*np.exp(ln_parts - ln_z) * errors) if errors.max() < math.inf else math.inf
    scatter = math.sqrt(shares @ (ln_values - ln_z) ** 2 / (len(chosen) - 1))
    drawn = [(estimates[index].particles, ln_part) for index, ln_part in zip(chosen, ln_parts, strict=True)]
    particles = joined([scaled(particles, ln_part) for particles, ln_part in drawn if particles is not None])
    error, first = max(own, scatter), estimates[chosen[0]]
    return replace(first, ln_z=ln_z, error=error, ln_lower=lower, ln_upper=upper, particles=particles)
