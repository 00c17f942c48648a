"""Regression on ln Z as a LightningModule, for any model on any domain."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric, MeanSquaredError

from bpnn_lit.domains.batching import Step
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.nn import Architecture, Inference, Model
from bpnn_lit.nn.model import Graphs
from bpnn_lit.nn.storage import rebuilt_model
from bpnn_lit.training.clipping import clip_gradients
from bpnn_lit.training.loss import losses, shrink_common_error
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.schedule import Schedule
from bpnn_lit.training.settings import AnySection, LossSettings, OptimizerSettings, checked


class NotFiniteError(BPNNError):
    """A loss or a gradient is infinite or NaN."""


class LnZRegression(LightningModule):
    """Logs `train_loss`, `train_rmse`, `val_rmse` and `test_rmse`, each over the graphs of an epoch.

    Every process learns every graph's error at each step, so all agree on the metrics and on stopping.

    Args:
        model: from `bpnn_lit.nn.build` or `load_model`. A checkpoint holds its architecture in its place.

    The other arguments are the config's keys of the same names, in docs/configuration.md.
    """

    def __init__(
        self,
        model: Model | Mapping[str, Any],
        lr: float = 3e-3,
        weight_decay: float = 0.0,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
        loss: Literal["huber", "mse"] = "huber",
        huber_delta: float = 1.0,
        common_error_weight: float = 1.0,
        convergence_weight: float = 0.0,
    ) -> None:
        super().__init__()
        if not isinstance(model, Model | Mapping):
            raise ConfigError(
                "model must come from bpnn_lit.nn.build, or be load_model(...).model; "
                f"it is a {type(model).__name__}"
            )
        self.model = model if isinstance(model, Model) else rebuilt_model(Architecture.from_dict(model))
        self.save_hyperparameters(ignore="model")
        self._optimizer, self._loss = self._checked(OptimizerSettings), self._checked(LossSettings)
        # Only plain values, which numpy's numbers are not, let a checkpoint load with `weights_only`.
        self.hparams.update(self._optimizer.model_dump() | self._loss.model_dump())
        self.hparams["model"] = self.model.architecture.to_dict()
        self.train_loss = MeanMetric("disable", sync_on_compute=False).set_dtype(torch.float64)
        self.train_rmse, self.val_rmse, self.test_rmse = _rmse(), _rmse(), _rmse()
        self.test_sets = nn.ModuleDict()
        self._train_errors: list[Tensor] = []
        self._names: list[str] = []

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:  # type: ignore[override]
        try:
            return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)
        except TypeError:
            # A run's checkpoint of format 1 has no hyper-parameters, but its progress has the architecture.
            if "model" in kwargs or not isinstance(checkpoint_path, str | os.PathLike):
                raise
            kwargs["model"] = Progress.from_checkpoint(Path(checkpoint_path)).architecture
            return super().load_from_checkpoint(Path(checkpoint_path), *args, **kwargs)

    def forward(self, graphs: Graphs) -> Inference:
        # Log-messages cancel one another, which half precision does not survive.
        mixed = torch.is_autocast_enabled(self.device.type)
        with torch.autocast(self.device.type, enabled=False) if mixed else contextlib.nullcontext():
            return self.model(graphs)

    def setup(self, stage: str) -> None:
        if self.trainer.precision == "64-true":
            self.double()  # Lightning does so only after a checkpoint's weights have been rounded to fit.
        if self.trainer.precision in ("16-true", "bf16-true"):
            raise ConfigError(
                f"precision={self.trainer.precision}: messages need float32 or more; use 32-true or 64-true"
            )

    def configure_optimizers(self) -> Any:
        if not list(self.parameters()):
            raise ConfigError(f"{self.model.architecture.name} has no weights to fit; validate or test it")
        # Lightning leaves a fused optimiser to undo the loss scaling, which is then too late for clipping.
        optimizer = torch.optim.AdamW(
            self.parameters(),
            self.hparams["lr"],
            weight_decay=self._optimizer.weight_decay,
            fused=not self._is_scaled,
        )
        schedule = Schedule(optimizer, self._optimizer, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_fit_start(self) -> None:
        if not self.model.training:  # As it is when it comes from a file.
            self.model.train()

    def on_train_start(self) -> None:
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, Schedule):
                config.scheduler.enter(self.current_epoch)

    def on_train_epoch_start(self) -> None:
        self._train_errors.clear()

    def training_step(self, batch: Step, batch_idx: int) -> Tensor:
        inference, settings = self(batch.collated(self.model)), self._loss
        errors = self._whole(inference.ln_z - batch.ln_z, batch)
        self._names = batch.names
        self._train_errors.append(errors.detach())
        finite = self._train_errors[-1].square().isfinite().tolist()
        if not all(finite):
            raise self._not_finite(
                "loss", [name for name, ok in zip(batch.names, finite, strict=True) if not ok]
            )
        if settings.common_error_weight < 1:
            errors = shrink_common_error(errors, batch.edges, settings.common_error_weight)
        loss = losses(settings, errors).sum()
        if settings.convergence_weight and inference.ln_squared_residual:
            residuals = inference.ln_squared_residual()[: len(batch.places)]
            loss = loss + settings.convergence_weight * residuals.sum()
        # Each process has the gradient through its own graphs. DDP averages these, and we need their sum.
        return loss * (batch.world_size / len(errors))

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Also stops before a gradient that is not finite reaches the weights."""
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        by_value = gradient_clip_algorithm == "value"
        if not clip_gradients(weights, None if by_value else gradient_clip_val):
            if not self._is_scaled:  # A loss scaler overflows by design, and skips the step.
                raise self._not_finite("gradient", self._names)
        elif by_value and gradient_clip_val:
            nn.utils.clip_grad_value_(weights, gradient_clip_val)

    def on_train_epoch_end(self) -> None:
        # Once an epoch: a small batch is so quick that updating and logging at each step would show.
        if self._train_errors:
            errors = torch.cat(self._train_errors)
            self.train_loss.update(losses(self._loss, errors))
            _add(self.train_rmse, errors)
            self.log_dict({"train_loss": self.train_loss, "train_rmse": self.train_rmse})

    def on_validation_epoch_start(self) -> None:
        self.val_rmse.reset()  # An interrupted loop leaves its errors behind.

    def validation_step(self, batch: Step, batch_idx: int, dataloader_idx: int = 0) -> None:
        _add(self.val_rmse, self._errors(batch))

    def on_validation_epoch_end(self) -> None:
        self.log("val_rmse", self.val_rmse, prog_bar=True)

    def on_test_epoch_start(self) -> None:
        self.test_rmse.reset()
        self.test_sets.clear()

    def test_step(self, batch: Step, batch_idx: int, dataloader_idx: int = 0) -> None:
        """Each test set is logged as SPLIT_rmse."""
        name, errors = f"{batch.split}_rmse", self._errors(batch)
        key = name.replace(".", "_")  # A module's name cannot hold a dot.
        if key not in self.test_sets:
            self.test_sets[key] = _rmse().to(self.device)
        metric: Any = self.test_sets[key]
        _add(metric, errors)
        _add(self.test_rmse, errors)
        self.log(
            name,
            metric,
            batch_size=len(errors),
            add_dataloader_idx=False,
            metric_attribute=f"test_sets.{key}",
        )

    def on_test_epoch_end(self) -> None:
        if "test_rmse" not in self.test_sets:
            self.log("test_rmse", self.test_rmse)

    def predict_step(self, batch: Step, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """[graphs] ln Z."""
        return self._whole(self(batch.collated(self.model)).ln_z, batch)

    def _checked(self, section: type[AnySection]) -> AnySection:
        return checked(section, {key: self.hparams[key] for key in section.model_fields})

    @property
    def _is_scaled(self) -> bool:
        return getattr(self.trainer.precision_plugin, "scaler", None) is not None

    def _errors(self, batch: Step) -> Tensor:
        """Estimate minus truth, which is 0 where both say that Z is 0."""
        ln_z = self(batch.collated(self.model)).ln_z
        return self._whole(torch.where(ln_z == batch.ln_z, 0.0, ln_z - batch.ln_z), batch)

    def _whole(self, own: Tensor, batch: Step) -> Tensor:
        """A value for each graph of the whole batch, with gradients for this process's graphs."""
        if batch.world_size == 1:
            return own
        own = own[: len(batch.places)]
        places = torch.tensor(batch.places, dtype=torch.int64, device=own.device)
        shares = own.new_zeros(len(batch.names)).index_copy(0, places, own.detach())
        return self.trainer.strategy.reduce(shares, reduce_op="sum").index_copy(0, places, own)

    def _not_finite(self, what: str, names: list[str]) -> NotFiniteError:
        return NotFiniteError(
            f"the {what} is not finite in epoch {self.current_epoch + 1}, on {', '.join(names)}. "
            "Check the labels of these graphs, or lower optimizer.lr"
        )


def _rmse() -> MeanSquaredError:
    metric = MeanSquaredError(squared=False, sync_on_compute=False)
    metric.set_dtype(torch.float64)
    return metric


def _add(metric: MeanSquaredError, errors: Tensor) -> None:
    metric.update(errors, torch.zeros_like(errors))
