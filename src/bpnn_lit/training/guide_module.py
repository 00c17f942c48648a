"""Training the mini-buckets' guide without labels, as a LightningModule.

A wide beam draws assignments of each graph, and the guide learns to make them likely with small mini-buckets.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import finished
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets
from bpnn_lit.counter.stages.mini_buckets.likelihood import loss_of
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.counter.stages.mini_buckets.stage import beam_order
from bpnn_lit.domains.family_data import FamilyData, Member, ValidationVisits, Visit
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.trainable_guide import TrainableGuide
from bpnn_lit.training.proposal_module import short_run
from bpnn_lit.training.sampler_module import SamplerModule

_REFERENCE = Options(first_bucket=4096, first_beam=2048, exact_draws=256, run_particles=256)  # Some 50 ms.
_NARROW = Options(first_bucket=256, first_beam=32)  # A small member is then as hard as a large one is.
_TIMED = replace(_NARROW, largest_bucket=_NARROW.first_bucket, growth=1.0, fast_growth=1.0)  # Stays narrow.
_CAPS = (128, 256, 512)  # Entries. Simplification leaves tables of up to the first.
_DRAWS, _RUNS = 16, 8  # Assignments in a step, and narrow beams on a validation graph.
_SHORT_RUNS = 4  # On each validation graph, to choose a guide. Each has a dozen beams or more.
_RATE = 5.0  # Times `lr`. The network is small, and starts from nothing.


class Draws:
    """A member's core, with a wide beam's assignments of it and that beam's estimate of ln Z."""

    def __init__(self, member: Member) -> None:
        self.source, self.ln_z = member.problem().source, -math.inf
        problem = Problem(self.source, wants_particles=True)
        if MiniBuckets.takes(problem, _REFERENCE):
            run = finished(MiniBuckets(problem, _REFERENCE, np.random.default_rng(0)).run_once(1.0))
            if run.particles is not None:
                self.core, self.order = problem.simplified.core, beam_order(problem.simplified)
                self.ln_z, self.states = run.ln_z, run.particles.states[:, self.order]

    def squared_error(self, guide: GuideNetwork | None, rng: np.random.Generator) -> float:
        """Of narrow beams. It is capped, so that one graph does not hide all the others."""
        if self.ln_z == -math.inf:
            return 0.0
        stage = MiniBuckets(Problem(self.source, guide=guide), _NARROW, rng)
        errors = (abs(finished(stage.run_once(1.0)).ln_z - self.ln_z) for _ in range(_RUNS))
        return statistics.fmean(min(error, Options.overshoot) ** 2 for error in errors)

    def error_at_equal_work(self, guide: GuideNetwork | None, rng: np.random.Generator) -> float:
        """Of the mean of as many narrow beams as fit in a `short_run`, so a network's own work counts."""
        if self.ln_z == -math.inf:
            return 0.0
        stages = (MiniBuckets(Problem(self.source, guide=guide), _TIMED, rng) for _ in range(_SHORT_RUNS))
        errors = (abs(short_run(stage).ln_z - self.ln_z) for stage in stages)
        return statistics.fmean(min(Options.overshoot, error) for error in errors)  # NaN gets the cap too.


class GuideLikelihood(SamplerModule):
    """Makes each graph's own assignments as likely as can be. It is fitted on a `FamilyData` of tables.

    Logs `train_loss`, which is −ln q of an assignment for each variable, and `val_rmse`, the distance of
    narrow beams' ln Z from a wide one's.

    Args:
        model: the network to start from, or the `units` and `bpnn` of a new one, as a checkpoint has them.

    The other arguments are the config's `optimizer` keys, in docs/configuration.md.
    """

    model: TrainableGuide
    for_formulas = False

    def __init__(
        self,
        model: GuideNetwork | Mapping[str, Any],
        lr: float = 2e-3,
        weight_decay: float = 0.02,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
    ) -> None:
        super().__init__()
        self.model = TrainableGuide.described(model) if isinstance(model, Mapping) else TrainableGuide(model)
        self.save_hyperparameters(ignore="model")
        self.hparams.update(self.optimizer_settings().model_dump(), model=self.model.description())
        self._draws: dict[Member, Draws] = {}

    def parameter_groups(self, lr: float) -> list[dict[str, Any]]:
        return [{"params": list(self.model.parameters()), "lr": _RATE * lr}]

    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        return {"guide": self.model.frozen(weights).stored()}

    def network(self) -> GuideNetwork:
        """With the present weights, as the counter takes it."""
        return self.model.frozen(self.model.state_dict())

    def squared_error(self, network: GuideNetwork | None, visit: Visit) -> float:
        """With no network, that of weighted mini-buckets."""
        return self._draws_of(visit).squared_error(network, visit.rng)

    def error_at_equal_work(self, network: GuideNetwork | None, data: FamilyData) -> float:
        """The mean over the validation graphs. Squares would let one unlucky run decide a comparison."""
        visits = ValidationVisits(data.val, 0, 1)
        return statistics.fmean(
            self._draws_of(each).error_at_equal_work(network, each.rng) for each in visits
        )

    def training_step(self, batch: Visit, batch_idx: int) -> Tensor:
        draws, rng = self._draws_of(batch), batch.rng
        if draws.ln_z == -math.inf:
            return self.no_loss()
        found = finished(partition(draws.core, draws.order, int(rng.choice(_CAPS))))
        given = self.model.shifted(draws.core)
        network, states = self.model.without_bpnn(), rng.choice(draws.states, _DRAWS)
        loss = loss_of(draws.core, found, given.detach().numpy(), network, states)
        if not math.isfinite(loss.nats):
            return self.no_loss()
        self.train_loss.update(loss.nats / len(draws.order))
        of_exponents = self.model(loss.inputs) * torch.from_numpy(loss.of_exponents)
        return of_exponents.sum() + given.nan_to_num(neginf=0.0) @ torch.from_numpy(loss.of_tables)

    def _draws_of(self, visit: Visit) -> Draws:
        assert visit.member is not None
        if visit.member not in self._draws:
            self._draws[visit.member] = Draws(visit.member)
        return self._draws[visit.member]
