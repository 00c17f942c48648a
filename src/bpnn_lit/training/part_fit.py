"""Fitting one of the counter's networks in a folder, with a run's Trainer, checkpoint and history."""

from pathlib import Path
from typing import Any

from bpnn_lit.atomic import own_folder, write_atomically
from bpnn_lit.domains.notices import notify
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.training import folder as files
from bpnn_lit.training.callbacks import SaveProgress
from bpnn_lit.training.devices import global_rank, launcher
from bpnn_lit.training.fit import build_trainer, fit
from bpnn_lit.training.part_module import PartModule
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.settings import Settings, StrategySettings
from bpnn_lit.training.tracking import Tracker


class SavePart(SaveProgress):
    """Its model file is `base` with the kept network in it."""

    base: str | Path
    module: PartModule

    def save_kept(self) -> None:
        base = load_model(self.base)
        extras = base.extras | self.module.as_extras(self.progress.kept_weights)
        save_model(self._folder / files.MODEL, base.model, base.simplify, extras)


class PartFit:
    """Made before the data is read, so that a bad setting is refused at once."""

    def __init__(self, settings: Settings, folder: Path, tracker: Tracker) -> None:
        self._settings, self._folder, self._tracker = settings, folder, tracker
        on_cpus = settings.strategy.model_copy(update={"accelerator": "cpu"})
        self._trainer, self._saver = build_trainer(
            settings.model_copy(update={"strategy": on_cpus}), folder, tracker.run, SavePart
        )

    @classmethod
    def following(cls, settings: Settings, folder: Path) -> "PartFit":
        """For a fit after a run's main one, in a folder inside the run's own."""
        notify(f"next comes the {folder.name}, with epochs and errors of its own, in {folder}")
        # A launcher's other processes have ended by now, and CPUs cannot stand in for a list of GPUs.
        if launcher() or settings.strategy.accelerator != "cpu":
            alone = StrategySettings(accelerator="cpu", devices=1, distributed=False)
            settings = settings.model_copy(update={"strategy": alone})
        return cls(settings.model_copy(update={"callbacks": {}}), own_folder(folder), Tracker())

    def hand_up(self) -> None:
        """Make the model of such a fit the run's own."""
        write_atomically(self._folder.parent / files.MODEL, (self._folder / files.MODEL).read_bytes())
        (self._folder / files.MODEL).unlink()

    def run(self, module: PartModule, data: Any, base: str | Path, checkpoint: Path | None) -> Progress:
        """Go on from the checkpoint, if there is one. It leaves the kept weights in the folder's model.

        `data` is a DataModule with a `digest` and an `order_seed`.
        """
        settings, saver = self._settings, self._saver
        progress = self._resumed(checkpoint, data) if checkpoint else self._fresh(module, data)
        saver.progress, saver.base, saver.module, data.order_seed = progress, base, module, settings.seed
        self._tracker.log_history(progress.history)
        if progress.epochs < settings.trainer.max_epochs and not progress.stopped_early:
            fit(self._trainer, module, data, checkpoint)
            if global_rank() == 0:  # Spawned workers had a copy of it.
                saver.progress = progress = Progress.from_checkpoint(self._folder / files.CHECKPOINT)
        if global_rank() == 0:
            saver.save_kept()
            files.write_rows(self._folder / files.HISTORY, progress.history)
        module.model.load_state_dict(progress.kept_weights)
        return progress

    def _fresh(self, module: PartModule, data: Any) -> Progress:
        settings = self._settings
        progress = Progress(
            module.hparams["model"], data.digest(), settings.keep, callbacks=settings.callbacks
        )
        progress.record({"epoch": 0, "val_rmse": module.validation_rmse(data)}, module.model)
        return progress

    def _resumed(self, checkpoint: Path, data: Any) -> Progress:
        settings, progress = self._settings, Progress.from_checkpoint(checkpoint)
        if progress.epochs > (epochs := settings.trainer.max_epochs):
            raise ConfigError(f"trainer.max_epochs={epochs}: the run has already done {progress.epochs}")
        progress.stopped_early &= progress.callbacks == settings.callbacks
        progress.callbacks = settings.callbacks
        if progress.data_digest != data.digest():
            notify("the data has changed since the checkpoint; training goes on with the new")
            progress.data_digest = data.digest()
        return progress
