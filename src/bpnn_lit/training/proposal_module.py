"""Training the sampler's proposal without labels, as a LightningModule."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor
from torchmetrics import MeanMetric

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Budget, Estimate, Stage
from bpnn_lit.counter.stages.importance_sampling import LearnedImportanceSampling
from bpnn_lit.domains.family_data import FamilyData, Member, ValidationVisits, Visit
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import TrainableProposal, frozen, initial_weights
from bpnn_lit.training.clipping import clip_gradients
from bpnn_lit.training.part_module import PartModule
from bpnn_lit.training.proposal_chains import Chains

_RANKING_RATE = 2.5  # Times `lr`. The ranking's slope is mostly noise, so Adam takes short steps on it.
_WORK_PER_EDGE = 2e4  # In ticks: some hundreds of draws.
_LEAST_WORK, _MOST_WORK = 2e7, 5e8  # Less goes mostly to Python, and more would slow every validation.


def short_run(stage: Stage) -> Estimate:
    """After an amount of work that depends on the graph's size alone. A network's own work counts."""
    work = min(max(_WORK_PER_EDGE * stage.problem.reduced.num_edges, _LEAST_WORK), _MOST_WORK)
    estimate = stage.run(Budget(work, work))
    stage.close()
    return estimate


def sampling_error(network: ProposalNetwork, visit: Visit) -> float:
    """The sampler's own standard error of ln Z after a short run.

    It is capped, so that one formula on which the sampler finds nothing does not hide all the others.
    """
    assert visit.member is not None
    stage = LearnedImportanceSampling(Problem(visit.member.graph, network), Options(), visit.rng)
    return min(short_run(stage).error, Options.overshoot)


class ProposalLikelihood(PartModule):
    """Makes each formula's own solutions as likely as can be. It is fitted on a `FamilyData`, on CPUs.

    Logs `train_loss`, which is −ln q of a solution for each variable, and `val_rmse`, the root mean square
    of `sampling_error`. The chains are not in a checkpoint: a resumed fit starts them again.

    Args:
        model: the network to start from, or the `width` and `rounds` of a new one, as a checkpoint has them.

    The other arguments are the config's `optimizer` keys, in docs/configuration.md.
    """

    model: TrainableProposal

    def __init__(
        self,
        model: ProposalNetwork | Mapping[str, int],
        lr: float = 4e-3,
        weight_decay: float = 0.02,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
    ) -> None:
        super().__init__()
        if isinstance(model, Mapping):
            rng = np.random.default_rng(torch.initial_seed())
            model = ProposalNetwork(initial_weights(model["width"], model["rounds"], rng))
        self.model = TrainableProposal(model)
        self.save_hyperparameters(ignore="model")
        rounds, _, width = model.weights["to_clauses"].shape
        self.hparams.update(self.optimizer_settings().model_dump(), model={"width": width, "rounds": rounds})
        self.train_loss, self.val_variance = MeanMetric(), MeanMetric()
        self._chains: dict[Member, Chains] = {}

    def network(self) -> ProposalNetwork:
        """With the present weights, as the counter takes it."""
        return frozen(self.model.state_dict())

    def setup(self, stage: str) -> None:
        if not getattr(getattr(self.trainer, "datamodule", None), "has_formulas", True):
            raise ConfigError("the proposal is for formulas, and this folder holds graphs of tables")
        if self.trainer.precision != "32-true" or self.trainer.strategy.root_device.type != "cpu":
            raise ConfigError(
                "the proposal trains with the sampler's kernels, so on CPUs with precision=32-true"
            )

    def parameter_groups(self, lr: float) -> list[dict[str, Any]]:
        ranking = self.model.get_parameter("ranking")
        return [{"params": self._smooth_weights()}, {"params": [ranking], "lr": _RANKING_RATE * lr}]

    def validation_rmse(self, data: FamilyData) -> float:
        network, visits = self.network(), ValidationVisits(data.val, 0, 1)
        return math.sqrt(statistics.fmean(sampling_error(network, visit) ** 2 for visit in visits))

    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        return {"proposal": frozen(weights).stored()}

    def training_step(self, batch: Visit, batch_idx: int) -> Tensor:
        assert batch.member is not None
        if batch.member not in self._chains:
            self._chains[batch.member] = Chains(batch.member, batch.rng)
        loss = self._chains[batch.member].loss(self.model, batch.rng)
        if loss is None or not math.isfinite(loss.nats):
            # Not None: the other processes wait for this one's gradients.
            return 0 * self.model.get_parameter("ranking").sum()
        self.train_loss.update(loss.nats)
        return loss.surrogate

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """By norm. The ranking's slope is bounded already, and a gradient that is not finite is dropped."""
        if not clip_gradients(self._smooth_weights(), gradient_clip_val):
            optimizer.zero_grad()

    def on_train_epoch_end(self) -> None:
        self.log("train_loss", self.train_loss)

    def on_validation_epoch_start(self) -> None:
        self.val_variance.reset()
        self._validated = self.network()

    def validation_step(self, batch: Visit, batch_idx: int) -> None:
        if batch.member is None:
            self.val_variance.update(0.0, weight=0.0)
        else:
            self.val_variance.update(sampling_error(self._validated, batch) ** 2)

    def on_validation_epoch_end(self) -> None:
        self.log("val_rmse", self.val_variance.compute().sqrt(), prog_bar=True)

    def _smooth_weights(self) -> list[Tensor]:
        return [weight for name, weight in self.model.named_parameters() if name != "ranking"]
