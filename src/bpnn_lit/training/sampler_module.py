"""What the LightningModules share that fit a sampler's network to a family of graphs."""

import math
import statistics
from abc import abstractmethod
from typing import Any, ClassVar

from torch import Tensor
from torchmetrics import MeanMetric

from bpnn_lit.domains.family_data import FamilyData, ValidationVisits, Visit
from bpnn_lit.errors import ConfigError
from bpnn_lit.training.clipping import clip_gradients
from bpnn_lit.training.part_module import PartModule


class SamplerModule(PartModule):
    """It logs `train_loss`, and as `val_rmse` the root of the mean `squared_error`."""

    for_formulas: ClassVar[bool]

    def __init__(self) -> None:
        super().__init__()
        self.train_loss, self.val_variance = MeanMetric(), MeanMetric()

    @abstractmethod
    def network(self) -> Any:
        """With the present weights, as the counter takes it."""

    @abstractmethod
    def squared_error(self, network: Any, visit: Visit) -> float:
        """Of the sampler's ln Z after a fixed amount of work. It needs no label."""

    def clipped_weights(self) -> list[Tensor]:
        return list(self.model.parameters())

    def no_loss(self) -> Tensor:
        """For a step that teaches nothing. Not None: the other processes wait for this one's gradients."""
        return 0 * next(self.model.parameters()).sum()

    def validation_rmse(self, data: FamilyData) -> float:
        return self.rmse_of(self.network(), data)

    def rmse_of(self, network: Any, data: FamilyData) -> float:
        visits = ValidationVisits(data.val, 0, 1)
        return math.sqrt(statistics.fmean(self.squared_error(network, visit) for visit in visits))

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if getattr(data, "has_formulas", self.for_formulas) != self.for_formulas:
            kinds = ("formulas", "graphs of tables")[:: 1 if self.for_formulas else -1]
            raise ConfigError(f"{type(self).__name__} is for {kinds[0]}, and this folder holds {kinds[1]}")
        if self.trainer.precision != "32-true" or self.trainer.strategy.root_device.type != "cpu":
            raise ConfigError("this trains with the sampler's kernels, so on CPUs with precision=32-true")

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """By norm. A gradient that is not finite is dropped."""
        if not clip_gradients(self.clipped_weights(), gradient_clip_val):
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
            self.val_variance.update(self.squared_error(self._validated, batch))

    def on_validation_epoch_end(self) -> None:
        self.log("val_rmse", self.val_variance.compute().sqrt(), prog_bar=True)
