"""Training the selector on races between the stages, as a LightningModule."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torchmetrics import MeanMetric

from bpnn_lit.counter.features import FEATURES
from bpnn_lit.domains.race_data import RaceData
from bpnn_lit.nn.selector import Selector, logits, weight_shapes
from bpnn_lit.training.part_module import PartModule

_UNNOTICED = 5e6  # In ticks. Winning by less is worth nothing, as simplifying takes longer.
_LEAST_SPEED = 0.01  # Of the winner's. The schedule's own evidence keeps a loss from being much larger.
_IMITATION = 0.5  # The weight of a cross-entropy. `ln_slowdown` alone gives up on a stage that seldom wins.
_NOISE = 0.3  # On the features, in standard deviations. There are few races, and families differ by more.
# Those of a checkpoint that names none.
_UNNAMED_STAGES = (
    "Elimination",
    "Conditioning",
    "ComponentCaching",
    "LocalSearch",
    "Enumeration",
    "LearnedImportanceSampling",
    "ImportanceSampling",
    "SequentialMonteCarlo",
    "PopulationAnnealing",
    "MiniBuckets",
    "GibbsAnnealing",
    "SampleSearch",
    "Cadical",
)


class TrainableSelector(nn.Module):
    def __init__(self, members: int, width: int, stages: Sequence[str] = _UNNAMED_STAGES) -> None:
        super().__init__()
        self.stages = stages
        for name, shape in weight_shapes(FEATURES, len(stages), members, width).items():
            if name in ("mean", "scale"):
                self.register_buffer(name, torch.full(shape, float(name == "scale")))
            else:
                self.register_parameter(name, nn.Parameter(torch.zeros(shape)))
        nn.init.normal_(self.get_parameter("hidden"), std=FEATURES**-0.5)

    def standardise(self, features: Tensor) -> None:
        self.get_buffer("mean").copy_(features.mean(0))
        self.get_buffer("scale").copy_(1 / (features.std(0) + 0.05))

    def forward(self, features: Tensor, applies: Tensor) -> Tensor:
        """[members, problems, stages] of shares."""
        weights = {**dict(self.named_parameters()), **dict(self.named_buffers())}
        if self.training:
            noise = torch.randn(len(weights["hidden"]), *features.shape)
            features = features + _NOISE * noise / weights["scale"]
        return logits(weights, features.float()).masked_fill(~applies, -math.inf).softmax(-1)


def ln_slowdown(shares: Tensor, needs: Tensor) -> Tensor:
    """[..., problems] of sharing the work so, against giving it all to the stage that wins.

    A stage's speed is the inverse of its need, and speeds are taken to add. The mean of this logarithm is
    Kelly's criterion, which hedges as far as the winner is uncertain.
    """
    return -(shares * _speeds(needs).clamp(min=_LEAST_SPEED)).sum(-1).log()


def _speeds(needs: Tensor) -> Tensor:
    """As shares of the winner's."""
    times = needs.nan_to_num(math.inf, math.inf) + _UNNOTICED
    return times.amin(1, keepdim=True) / times


class StageSelection(PartModule):
    """Fitted on a `RaceData`. Logs the mean of `ln_slowdown` as `train_loss`, and its RMS as `val_rmse`.

    Args:
        model: the ensemble's `members`, the `width` of each, and the `stages` that it chooses among.
    """

    model: TrainableSelector

    def __init__(
        self,
        model: Mapping[str, Any],
        lr: float = 1e-2,
        weight_decay: float = 2.0,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.optimizer_settings()
        self.model, self.val_squares = TrainableSelector(**model), MeanMetric()

    def slowdowns(self, features: Tensor, needs: Tensor) -> Tensor:
        """[problems] the ensemble's `ln_slowdown`."""
        was_training = self.model.training
        with torch.no_grad():
            shares = self.model.eval()(features, ~needs.isnan()).mean(0)
        self.model.train(was_training)
        return ln_slowdown(shares, needs)

    def validation_rmse(self, data: RaceData) -> float:
        return float(self.slowdowns(*data.split("val")).square().mean().sqrt())

    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        arrays = {name: weight.numpy(force=True) for name, weight in weights.items()}
        return {"selector": Selector(self.model.stages, arrays).stored()}

    def training_step(self, batch: Sequence[Tensor], batch_idx: int) -> Tensor:
        features, needs = batch
        shares = self.model(features, ~needs.isnan())
        loss = ln_slowdown(shares, needs).mean()
        self.log("train_loss", loss, on_step=False, on_epoch=True, sync_dist=True, batch_size=len(needs))
        winners = nn.functional.normalize(_speeds(needs).square(), p=1)
        return loss - _IMITATION * (winners * shares.clamp(min=1e-9).log()).sum(-1).mean()

    def on_validation_epoch_start(self) -> None:
        self.val_squares.reset()

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self.val_squares.update(self.slowdowns(*batch).square().float())

    def on_validation_epoch_end(self) -> None:
        self.log("val_rmse", self.val_squares.compute().sqrt(), prog_bar=True)
