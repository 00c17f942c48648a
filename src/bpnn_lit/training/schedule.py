"""The learning rate: a linear warm-up times a decay, both measured in epochs."""

import math

from pytorch_lightning import Trainer
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from bpnn_lit.training.settings import OptimizerSettings


def rate_factor(settings: OptimizerSettings, epochs_done: float, epochs: float, step_length: float) -> float:
    """The share of `lr` for a step that starts after `epochs_done` and is `step_length` of an epoch long."""
    if settings.schedule == "cosine":
        decay = (1 + math.cos(math.pi * epochs_done / epochs)) / 2
    elif settings.schedule == "step":
        decay = settings.step_factor ** (epochs_done // settings.step_epochs)
    else:
        decay = 1.0
    warmth = min(1.0, (epochs_done + step_length) / settings.warmup_epochs) if settings.warmup_epochs else 1.0
    return decay * warmth


class Schedule(LambdaLR):
    """Steps with the optimiser. Its length is not saved, so a resumed run may have more epochs."""

    def __init__(self, optimizer: Optimizer, settings: OptimizerSettings, trainer: Trainer) -> None:
        total = trainer.estimated_stepping_batches  # This has the Trainer count an epoch's batches.
        steps = max(1, math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches))
        epochs = total / steps if total > 0 else math.inf

        def factor(step: int) -> float:
            return rate_factor(settings, step / steps, epochs, 1 / steps)

        super().__init__(optimizer, factor)
        self._steps = steps

    def state_dict(self) -> dict[str, int]:
        return {"last_epoch": self.last_epoch}

    def load_state_dict(self, state_dict: dict[str, int]) -> None:
        self.last_epoch = state_dict["last_epoch"]

    def enter(self, epoch: int) -> None:
        """Take the rate for this epoch. A checkpoint may have another schedule's, or no schedule at all."""
        self.last_epoch = min(max(self.last_epoch, epoch * self._steps), (epoch + 1) * self._steps)
        for group, rate in zip(self.optimizer.param_groups, self.base_lrs, strict=True):
            group["lr"] = rate * self.lr_lambdas[0](self.last_epoch)
