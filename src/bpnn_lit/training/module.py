"""The one LightningModule: regression on ln Z, for any model on any domain."""

import math
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.nn import functional

from bpnn_lit.domains.batching import Step
from bpnn_lit.errors import BPNNError
from bpnn_lit.nn import Model
from bpnn_lit.training.clipping import clip_gradients
from bpnn_lit.training.folder import Row
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.settings import OptimizerSettings, Settings


class NotFiniteError(BPNNError):
    """A loss or a gradient is infinite or NaN."""


def learning_rate(
    settings: OptimizerSettings, epochs_done: float, max_epochs: int, step_length: float
) -> float:
    """The rate for a step that starts after `epochs_done` epochs and is `step_length` of an epoch long."""
    if settings.schedule == "cosine":
        decay = (1 + math.cos(math.pi * epochs_done / max_epochs)) / 2
    elif settings.schedule == "step":
        decay = settings.step_factor ** (epochs_done // settings.step_epochs)
    else:
        decay = 1.0
    warmth = min(1.0, (epochs_done + step_length) / settings.warmup_epochs) if settings.warmup_epochs else 1.0
    return settings.lr * decay * warmth


def shrink_common_error(errors: Tensor, edges: list[int], weight: float) -> Tensor:
    """Scale by `weight` the part of a batch's errors that is proportional to the graphs' sizes.

    A correction that is summed over factors moves all graphs together in that direction. The loss is far
    steeper there than elsewhere, so left alone it drowns the rest of the gradient.
    """
    direction = functional.normalize(errors.new_tensor(edges), dim=0)
    return errors - (1 - weight) * direction * (direction @ errors)


class LnZRegression(LightningModule):
    """Every process learns every graph's error at each step, so all agree on the metrics and on stopping."""

    def __init__(self, model: Model, settings: Settings, progress: Progress) -> None:
        super().__init__()
        self.model = model
        self.settings = settings
        self.progress = progress
        self._train_errors: list[Tensor] = []
        self._val_errors: list[Tensor] = []
        self._names: list[str] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.settings.optimizer
        return torch.optim.AdamW(
            self.model.parameters(), lr=settings.lr, weight_decay=settings.weight_decay, fused=True
        )

    def on_train_epoch_start(self) -> None:
        # Random depths then depend on the epoch alone: not on the process, nor on where a run was resumed.
        seed = np.random.SeedSequence([self.settings.seed, self.current_epoch]).generate_state(1)[0]
        torch.default_generator.manual_seed(int(seed))
        self._train_errors, self._val_errors = [], []
        if self.current_epoch + 1 == self.trainer.max_epochs:
            self.trainer.check_val_every_n_epoch = 1

    def on_train_batch_start(self, batch: Step, batch_idx: int) -> None:
        length = 1 / self.trainer.num_training_batches
        done = self.current_epoch + batch_idx * length
        rate = learning_rate(self.settings.optimizer, done, self.settings.trainer.max_epochs, length)
        self.trainer.optimizers[0].param_groups[0]["lr"] = rate

    def training_step(self, batch: Step, batch_idx: int) -> Tensor:
        inference = self.model(batch.graphs)
        errors = self._errors(inference.ln_z, batch)
        self._names = batch.names
        self._train_errors.append(errors.detach())
        finite = self._train_errors[-1].square().isfinite().tolist()
        if not all(finite):
            raise self._not_finite(
                "loss", [name for name, ok in zip(batch.names, finite, strict=True) if not ok]
            )
        if self.settings.common_error_weight < 1:
            errors = shrink_common_error(errors, batch.edges, self.settings.common_error_weight)
        loss = self._summed_loss(errors)
        if self.settings.convergence_weight and inference.ln_squared_residual:
            loss = (
                loss
                + self.settings.convergence_weight
                * inference.ln_squared_residual()[: len(batch.places)].sum()
            )
        # Each process has the gradient through its own graphs. DDP averages these, and we need their sum.
        return loss * (self.trainer.world_size / len(errors))

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Clips by norm, and stops before a gradient that is not finite reaches the weights."""
        if not clip_gradients(optimizer.param_groups[0]["params"], gradient_clip_val):
            raise self._not_finite("gradient", self._names)

    def validation_step(self, batch: Step, batch_idx: int) -> None:
        self._val_errors.append(self._errors(self.model(batch.graphs).ln_z, batch))

    def on_validation_epoch_end(self) -> None:
        # For callbacks such as EarlyStopping. The loggers get whole rows instead.
        self.log("val_rmse", _rmse(self._val_errors), logger=False, batch_size=1)

    def on_train_epoch_end(self) -> None:
        errors = torch.cat(self._train_errors)
        row: Row = {
            "epoch": self.current_epoch + 1,
            "train_loss": self._summed_loss(errors).item() / len(errors),
            "train_rmse": _rmse(self._train_errors),
            "lr": self.trainer.optimizers[0].param_groups[0]["lr"],
        }
        if self._val_errors:
            row["val_rmse"] = _rmse(self._val_errors)
        self.progress.record(row, self.model)
        for logger in self.loggers:
            logger.log_metrics(row)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.progress.to_checkpoint())

    def _errors(self, estimates: Tensor, batch: Step) -> Tensor:
        """Estimate minus truth for the whole batch, with gradients for this process's graphs."""
        own = estimates - batch.ln_z
        if self.trainer.world_size == 1:
            return own
        own, places = (
            own[: len(batch.places)],
            torch.tensor(batch.places, dtype=torch.int64, device=own.device),
        )
        shares = own.new_zeros(len(batch.names)).index_copy(0, places, own.detach())
        return self.trainer.strategy.reduce(shares, reduce_op="sum").index_copy(0, places, own)

    def _summed_loss(self, errors: Tensor) -> Tensor:
        if self.settings.loss == "mse":
            return errors.square().sum()
        zeros = torch.zeros_like(errors)
        return functional.huber_loss(errors, zeros, reduction="sum", delta=self.settings.huber_delta)

    def _not_finite(self, what: str, names: list[str]) -> NotFiniteError:
        return NotFiniteError(
            f"the {what} is not finite in epoch {self.current_epoch + 1}, on {', '.join(names)}. "
            "Check the labels of these graphs, or lower optimizer.lr"
        )


def _rmse(errors: list[Tensor]) -> float:
    return torch.cat(errors).square().mean().sqrt().item()
