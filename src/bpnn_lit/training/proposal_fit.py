"""Fitting the proposal in a folder, with a run's Trainer, checkpoint and history."""

import math
import statistics
from pathlib import Path

from bpnn_lit.domains.formula_data import FormulaData, ValidationVisits
from bpnn_lit.domains.notices import notify
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import frozen
from bpnn_lit.training import folder as files
from bpnn_lit.training.callbacks import SaveProgress
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.fit import build_trainer, fit
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.proposal_module import ProposalLikelihood, sampling_error
from bpnn_lit.training.settings import Settings
from bpnn_lit.training.tracking import Tracker


class SaveProposal(SaveProgress):
    """Its model file is `base` with the kept proposal in it."""

    base: str | Path

    def save_kept(self) -> None:
        base, kept = load_model(self.base), frozen(self.progress.kept_weights)
        extras = base.extras | {"proposal": kept.stored()}
        save_model(self._folder / files.MODEL, base.model, base.simplify, extras)


def validation_rmse(network: ProposalNetwork, data: FormulaData) -> float:
    """What `ProposalLikelihood` logs as `val_rmse`, with no Trainer and so no further processes."""
    visits = ValidationVisits(data.val, 0, 1)
    return math.sqrt(statistics.fmean(sampling_error(network, visit) ** 2 for visit in visits))


class ProposalFit:
    """Made before the data is read, so that a bad setting is refused at once."""

    def __init__(self, settings: Settings, folder: Path, base: str | Path, tracker: Tracker) -> None:
        self._settings, self._folder, self._tracker = settings, folder, tracker
        on_cpus = settings.strategy.model_copy(update={"accelerator": "cpu"})
        self._trainer, self._saver = build_trainer(
            settings.model_copy(update={"strategy": on_cpus}), folder, tracker.run, SaveProposal
        )
        self._saver.base = base

    def run(self, start: ProposalNetwork, data: FormulaData, checkpoint: Path | None) -> Progress:
        """Go on from the checkpoint, if there is one. It leaves the kept weights in the folder's model."""
        settings, saver = self._settings, self._saver
        module = ProposalLikelihood(start, **settings.optimizer.model_dump())
        progress = self._resumed(checkpoint, data) if checkpoint else self._fresh(module, data)
        saver.progress, data.order_seed = progress, settings.seed
        self._tracker.log_history(progress.history)
        if progress.epochs < settings.trainer.max_epochs and not progress.stopped_early:
            fit(self._trainer, module, data, checkpoint)
            if global_rank() == 0:  # Spawned workers had a copy of it.
                saver.progress = progress = Progress.from_checkpoint(self._folder / files.CHECKPOINT)
        if global_rank() == 0:
            saver.save_kept()
            files.write_rows(self._folder / files.HISTORY, progress.history)
        return progress

    def _fresh(self, module: ProposalLikelihood, data: FormulaData) -> Progress:
        settings = self._settings
        progress = Progress(
            module.hparams["model"], data.digest(), settings.keep, callbacks=settings.callbacks
        )
        progress.record({"epoch": 0, "val_rmse": validation_rmse(module.network(), data)}, module.model)
        return progress

    def _resumed(self, checkpoint: Path, data: FormulaData) -> Progress:
        settings, progress = self._settings, Progress.from_checkpoint(checkpoint)
        if progress.epochs > (epochs := settings.trainer.max_epochs):
            raise ConfigError(f"trainer.max_epochs={epochs}: the run has already done {progress.epochs}")
        progress.stopped_early &= progress.callbacks == settings.callbacks
        progress.callbacks = settings.callbacks
        if progress.data_digest != data.digest():
            notify("the data has changed since the checkpoint; training goes on with the new")
            progress.data_digest = data.digest()
        return progress
