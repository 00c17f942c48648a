"""A training run from its settings to its results: load, fit, save, add parts, score, report."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import Architecture, Model, belief_propagation, load_model, save_model
from bpnn_lit.nn.calibration import calibrate
from bpnn_lit.nn.outside import outside_class
from bpnn_lit.report.run_plots import plot_estimates, plot_learning
from bpnn_lit.report.summary import summary, to_go_on
from bpnn_lit.studies.default_counter import compare_default
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.callbacks import SaveProgress
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.evaluation import evaluate
from bpnn_lit.training.fit import build_trainer, fit
from bpnn_lit.training.module import LnZRegression
from bpnn_lit.training.plugins import bound, domain_of
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.settings import LossSettings, Settings
from bpnn_lit.training.start import fresh_start, resumed_start
from bpnn_lit.training.tracking import Tracker


def run(config: Mapping[str, Any], settings: Settings, folder: Path, tracker: Tracker) -> dict[str, float]:
    """Returns the metrics. Under torchrun or srun, a process other than the first only helps to fit."""
    # All that can be refused without the data is refused before the data is labelled.
    architecture = Architecture.from_dict(settings.architecture)
    for role, section in architecture.outside_parts.items():
        outside_class(role, section)
    parts = {name: bound(f"parts.{name}", section, 3) for name, section in settings.parts.items()}
    baselines = {name: bound(f"baselines.{name}", section, 1) for name, section in settings.baselines.items()}
    studies = {name: bound(f"studies.{name}", section, 3) for name, section in settings.studies.items()}
    trainer, saver = build_trainer(settings, folder, tracker.run, SaveProgress)
    torch.set_num_threads(settings.threads)

    data = domain_of(settings.domain, settings.simplify)
    splits = data.examples()
    if "val" not in splits:
        raise ConfigError("the domain has no labelled graph to validate on")
    if checkpoint := files.checkpoint_to_resume(config):
        model, progress = resumed_start(checkpoint, settings, splits)
    else:
        source = load_model(settings.init_from).model if settings.init_from else None
        model, progress = fresh_start(architecture, source, settings, splits)
    parameters = sum(weight.numel() for weight in model.parameters())
    will_fit = parameters > 0 and _has_epochs_left(progress, settings) and _can_learn(data)

    first = global_rank() == 0
    if first:
        (folder / files.METRICS).unlink(missing_ok=True)
        files.write_config(folder, config)
        tracker.log_history(progress.history)
        sizes = ", ".join(f"{len(splits.get(split, ()))} {split}" for split in ("train", "val"))
        _note(f"{architecture.name} with {parameters:,} weights; graphs: {sizes}")
    if will_fit:
        saver.progress = progress
        loss = settings.model_dump(include=set(LossSettings.model_fields))
        module = LnZRegression(model, **settings.optimizer.model_dump(), **loss)
        data.batched(settings.batch.size, settings.batch.max_edges, settings.seed)
        fit(trainer, module, data, checkpoint)
    if not first:
        return {"val_rmse": progress.best_val_rmse}
    if will_fit and (folder / files.CHECKPOINT).exists():
        progress = Progress.from_checkpoint(folder / files.CHECKPOINT)
        if _has_epochs_left(progress, settings):
            _note(
                f"stopped after epoch {progress.epochs} of {settings.trainer.max_epochs}. {to_go_on(folder)}"
            )
    if progress.kept_weights:
        model.load_state_dict(progress.kept_weights)

    model = model.cpu().float().eval()
    _save(model, data, settings, folder)
    of_parts = {key: value for part in parts.values() for key, value in part(model, splits, folder).items()}
    if "proposal" in parts and (curve := folder / files.PROPOSAL / files.HISTORY).is_file():
        tracker.log_part(files.PROPOSAL, files.read_rows(curve))
    evaluation = evaluate(
        model, belief_propagation(kernels=settings.kernels), baselines, splits, settings.batch.max_edges
    )
    metrics = evaluation.metrics | {
        **progress.initial,
        "initial_val_rmse": progress.history[0]["val_rmse"],
        "last_val_rmse": next(row["val_rmse"] for row in reversed(progress.history) if "val_rmse" in row),
        "best_epoch": progress.kept_epoch,
        "epochs": progress.epochs,
        "parameters": parameters,
        "fit_seconds": progress.seconds,
        **of_parts,
    }
    files.write_rows(folder / files.PREDICTIONS, evaluation.predictions)
    files.write_rows(folder / files.HISTORY, progress.history)
    for study in studies.values():
        metrics |= study(model, splits, folder)
    if not parts:  # With them the model steers the counter, and does not answer alone.
        metrics |= compare_default(model, splits["val"], **settings.compare_default.model_dump())
    if settings.plots:
        plot_estimates(folder / files.ESTIMATES_PLOT, evaluation.predictions, architecture.name)
        if progress.epochs:
            plot_learning(
                folder / files.LEARNING_PLOT, progress.history, metrics["bp_val_rmse"], architecture.name
            )
    tracker.log_results(metrics, evaluation.predictions)
    files.write_metrics(folder, metrics)  # Last, since it marks the run as finished.
    print(summary(metrics, list(splits), architecture.name, list(baselines), folder), flush=True)
    return metrics


def _has_epochs_left(progress: Progress, settings: Settings) -> bool:
    return progress.epochs < settings.trainer.max_epochs and not progress.stopped_early


def _can_learn(data: GraphDataModule) -> bool:
    if "train" not in data.examples():
        raise ConfigError("the domain has no labelled graph to train on")
    if not data.learnable():
        _note("no training graph has a factor left, so there is nothing to learn; evaluating only")
    return bool(data.learnable())


def _save(model: Model, data: GraphDataModule, settings: Settings, folder: Path) -> None:
    held_out = data.examples()["val"]
    extras = calibrate(model, [example.graph for example in held_out], [example.ln_z for example in held_out])
    save_model(folder / files.MODEL, model, simplify=settings.simplify, extras=extras)


def _note(text: str) -> None:
    print(safe_terminal(f"bpnn: {text}"), file=sys.stderr, flush=True)
