"""What a run has achieved so far, and the checkpoint file that keeps it."""

from __future__ import annotations

import io
import math
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins import TorchCheckpointIO
from torch import Tensor, nn

from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import FormatError
from bpnn_lit.training.folder import FORMAT_VERSION, Row, check_version


@dataclass
class Progress:
    """Plain values and tensors only, so that a checkpoint loads with `weights_only`.

    Attributes:
        data_digest: of the training and validation examples, to notice when they change under a resumed run.
        keep: "best" keeps the weights with the lowest validation RMSE, "last" the latest.
        history: a row per epoch. Epoch 0 is the model before training.
        initial: the metrics of that model.
        stopped_early: a callback or `trainer.max_steps` ended the training, so there is nothing to resume.
    """

    architecture: dict[str, Any]
    data_digest: str
    keep: str
    history: list[Row] = field(default_factory=list)
    kept_weights: dict[str, Tensor] = field(default_factory=dict)
    kept_epoch: int = 0
    best_val_rmse: float = math.inf
    seconds: float = 0.0
    initial: dict[str, float] = field(default_factory=dict)
    callbacks: dict[str, Any] = field(default_factory=dict)
    stopped_early: bool = False

    @property
    def epochs(self) -> int:
        return self.history[-1]["epoch"] if self.history else 0

    def record(self, row: Row, model: nn.Module) -> None:
        self.history.append(row)
        if row.get("val_rmse", math.inf) < self.best_val_rmse:
            self.best_val_rmse = row["val_rmse"]
        elif self.keep == "best" and self.best_val_rmse < math.inf:
            return
        self.kept_epoch = row["epoch"]
        self.kept_weights = {name: weight.to("cpu", copy=True) for name, weight in model.state_dict().items()}

    def to_checkpoint(self) -> dict[str, Any]:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {"format_version": FORMAT_VERSION, "progress": values}

    @classmethod
    def from_checkpoint(cls, path: Path) -> Progress:
        return cls(**read_checkpoint(path)["progress"])


def read_checkpoint(path: Path) -> dict[str, Any]:
    content = io.BytesIO(path.read_bytes())
    try:
        # torch does not verify the archive's checksums, and would load changed weights without a word.
        intact = zipfile.ZipFile(content).testzip() is None
        content.seek(0)
        checkpoint = torch.load(content, map_location="cpu", weights_only=True) if intact else None
    except Exception:  # Neither zipfile nor torch keeps to a set of error types for bad bytes.
        checkpoint = None
    if not isinstance(checkpoint, dict):
        raise FormatError(
            f"{path} is damaged. Delete it, and resume will repeat the run from its first epoch"
        )
    check_version(path, checkpoint)
    if "progress" not in checkpoint:
        raise FormatError(f"{path} is damaged: it has no record of the run's progress")
    return checkpoint


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        write_atomically(path, content.getvalue())
