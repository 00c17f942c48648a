"""What the LightningModules of the counter's small networks share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from bpnn_lit.training.schedule import Schedule
from bpnn_lit.training.settings import OptimizerSettings, checked


class PartModule(LightningModule, ABC):
    """Its hyperparameters are `model`, which describes the network, and the config's `optimizer` keys."""

    model: nn.Module

    @abstractmethod
    def validation_rmse(self, data: Any) -> float:
        """What it logs as `val_rmse`, with no Trainer and so no further processes."""

    @abstractmethod
    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        """A state of `model`, as its section of a model file."""

    def parameter_groups(self, lr: float) -> list[dict[str, Any]]:
        return [{"params": list(self.model.parameters())}]

    def optimizer_settings(self) -> OptimizerSettings:
        return checked(OptimizerSettings, {key: self.hparams[key] for key in OptimizerSettings.model_fields})

    def configure_optimizers(self) -> Any:
        settings = self.optimizer_settings()
        optimizer = torch.optim.AdamW(
            self.parameter_groups(settings.lr), settings.lr, weight_decay=settings.weight_decay, fused=True
        )
        schedule = Schedule(optimizer, settings, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_start(self) -> None:
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, Schedule):
                config.scheduler.enter(self.current_epoch)
