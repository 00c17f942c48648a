"""What a run adds to a plain Trainer. Saving and reporting go by the clock, as epochs can be very short."""

import math
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Callback, Checkpoint, Timer

from bpnn_lit.nn import Architecture, build_model, save_model
from bpnn_lit.training import folder as files
from bpnn_lit.training.adapters import EpochLogger
from bpnn_lit.training.progress import Progress


class PrepareProcess(Callback):
    """What each process must set for itself, since a spawned worker inherits none of it."""

    def __init__(self, seed: int, threads: int) -> None:
        self._seed, self._threads = seed, threads

    def on_fit_start(self, trainer: Trainer, pl_module: Any) -> None:
        torch.set_num_threads(self._threads)
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        # A launcher's handler decides. submitit lets SIGTERM pass, so as to requeue the job on a later
        # signal, and Lightning's handler would end the job first.
        if callable(self._on_sigterm) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        # Random depths then depend on the epoch alone: not on the process, nor on where a run was resumed.
        seed = np.random.SeedSequence([self._seed, trainer.current_epoch]).generate_state(1)[0]
        torch.default_generator.manual_seed(int(seed))
        if pl_module.on_gpu:
            torch.cuda.manual_seed(int(seed))


class TimeLimit(Timer):
    """Stops between epochs, once another would not end in time. A resumed run has the whole time again."""

    def __init__(self, duration: Any) -> None:
        super().__init__(duration, interval="epoch", verbose=False)
        self.reached = False

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """The time that earlier jobs took does not count."""

    def on_fit_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        """`Timer` would stop here if the time is short, and then no job would ever finish an epoch."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._epoch_started = self.time_elapsed()

    def on_train_epoch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        too_late = (self.time_remaining() or 0) < self.time_elapsed() - self._epoch_started
        self.reached = trainer.strategy.broadcast(too_late)
        trainer.should_stop |= self.reached


class SaveProgress(Checkpoint):
    """Records each epoch. Writes the checkpoint, history and kept model from time to time, and at the end.

    Lightning calls a `Checkpoint` after the module's own end-of-epoch hook, which logs the epoch's metrics.
    """

    progress: Progress

    def __init__(self, folder: Path, logger: EpochLogger, simplify: str, every_seconds: float) -> None:
        self._folder, self._logger, self._simplify = folder, logger, simplify
        self._every_seconds = every_seconds
        self._saved_at = -math.inf
        self._counted_to = self._rate = 0.0
        self._validated = False

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._counted_to = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._validated = False
        if trainer.current_epoch + 1 == trainer.max_epochs:
            trainer.check_val_every_n_epoch = 1

    def on_before_optimizer_step(self, trainer: Trainer, pl_module: Any, optimizer: Any) -> None:
        self._rate = optimizer.param_groups[0]["lr"]

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._validated = True

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        logged: dict[str, Any] = {**self._logger.take_latest(), **trainer.callback_metrics}
        row: files.Row = {key: float(value) for key, value in sorted(logged.items())}
        row |= {"epoch": trainer.current_epoch + 1, "lr": self._rate}
        if not self._validated:
            row.pop("val_rmse", None)
        self.progress.record(row, pl_module.model)
        self._logger.log_row(row)
        # Saving is a collective step, and the processes' clocks differ.
        if trainer.strategy.broadcast(time.monotonic() - self._saved_at >= self._every_seconds):
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(trainer)

    def on_save_checkpoint(self, trainer: Trainer, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.progress.to_checkpoint())

    def _save(self, trainer: Trainer) -> None:
        progress, now = self.progress, time.monotonic()
        progress.seconds += now - self._counted_to
        self._counted_to = now
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        out_of_time = any(isinstance(callback, TimeLimit) and callback.reached for callback in callbacks)
        out_of_steps = 0 <= trainer.max_steps <= trainer.global_step
        progress.stopped_early = out_of_steps or (trainer.should_stop and not out_of_time)
        trainer.save_checkpoint(self._folder / files.CHECKPOINT, weights_only=False)
        if trainer.is_global_zero:
            self.save_kept()
            files.write_rows(self._folder / files.HISTORY, progress.history)
        self._saved_at = time.monotonic()

    def save_kept(self) -> None:
        kept = build_model(Architecture.from_dict(self.progress.architecture))
        kept.load_state_dict(self.progress.kept_weights)
        save_model(self._folder / files.MODEL, kept, simplify=self._simplify)


class PrintProgress(Callback):
    """A line on standard error every few seconds, which reads as well in a job's log as in a terminal."""

    _EVERY_SECONDS = 5.0

    def __init__(self, saver: SaveProgress) -> None:
        self._saver = saver

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._started = self._printed_at = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        now = time.monotonic()
        if trainer.is_global_zero and now - self._printed_at >= self._EVERY_SECONDS:
            self._printed_at = now
            history = self._saver.progress.history
            validated = next(row for row in reversed(history) if "val_rmse" in row)
            when = "" if validated is history[-1] else f" at epoch {validated['epoch']}"
            measure = "RMSE" if "train_rmse" in history[-1] else "loss"
            train = history[-1].get(f"train_{measure.lower()}", math.nan)
            print(
                f"epoch {history[-1]['epoch']}/{trainer.max_epochs}  {now - self._started:.0f} s  "
                f"train {measure} {train:.4g}  val RMSE {validated['val_rmse']:.4g}{when}",
                file=sys.stderr,
                flush=True,
            )
