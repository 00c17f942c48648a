"""Saving and reporting between epochs. Both go by the clock, since an epoch may take only milliseconds."""

import math
import sys
import time
from pathlib import Path
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Callback, Checkpoint

from bpnn_lit.nn import Architecture, build_model, save_model
from bpnn_lit.training import folder as files


class SaveProgress(Checkpoint):
    """Writes the checkpoint, the history and the kept model: after the first epoch, the last, and between.

    Lightning calls a `Checkpoint` after the module's own end-of-epoch hook, which records the epoch.
    """

    def __init__(self, folder: Path, every_seconds: float) -> None:
        self._folder = folder
        self._every_seconds = every_seconds
        self._saved_at = -math.inf
        self._counted_to = 0.0

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._counted_to = time.monotonic()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        # Saving is a collective step, and the processes' clocks differ.
        if trainer.strategy.broadcast(time.monotonic() - self._saved_at >= self._every_seconds):
            self._save(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(trainer, pl_module)

    def _save(self, trainer: Trainer, module: Any) -> None:
        progress = module.progress
        now = time.monotonic()
        progress.seconds += now - self._counted_to
        self._counted_to = now
        trainer.save_checkpoint(self._folder / files.CHECKPOINT, weights_only=False)
        if trainer.is_global_zero:
            kept = build_model(Architecture.from_dict(progress.architecture))
            kept.load_state_dict(progress.kept_weights)
            save_model(self._folder / files.MODEL, kept, simplify=module.settings.simplify)
            files.write_rows(self._folder / files.HISTORY, progress.history)
        self._saved_at = time.monotonic()


class PrintProgress(Callback):
    """A line on standard error every few seconds, which reads as well in a job's log as in a terminal."""

    _EVERY_SECONDS = 5.0

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._started = self._printed_at = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        now = time.monotonic()
        if trainer.is_global_zero and now - self._printed_at >= self._EVERY_SECONDS:
            self._printed_at = now
            history = pl_module.progress.history
            val_rmse = next(row["val_rmse"] for row in reversed(history) if "val_rmse" in row)
            print(
                f"epoch {history[-1]['epoch']}/{trainer.max_epochs}  {now - self._started:.0f} s  "
                f"train RMSE {history[-1].get('train_rmse', math.nan):.4g}  val RMSE {val_rmse:.4g}",
                file=sys.stderr,
                flush=True,
            )
