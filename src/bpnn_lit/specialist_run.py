"""A run with `objective=proposal`: fit the proposal and the options to unlabelled formulas, then compare."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bpnn_lit.counter.tuning import Tuning
from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.unlabelled_folder import UnlabelledFolder
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import frozen, initial_weights
from bpnn_lit.report.specialist import specialist_summary
from bpnn_lit.report.summary import to_go_on
from bpnn_lit.shipped import shipped_path
from bpnn_lit.studies.specialist import compare_counters, scores
from bpnn_lit.training import folder as files
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.plugins import bound
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.proposal_fit import ProposalFit, validation_rmse
from bpnn_lit.training.settings import Settings
from bpnn_lit.training.tracking import Tracker
from bpnn_lit.training.tuning import tune

_WIDTH, _ROUNDS = 24, 7  # Of a network that starts from nothing; the shipped one has the same.


def run(config: Mapping[str, Any], settings: Settings, folder: Path, tracker: Tracker) -> dict[str, float]:
    """Returns the metrics. Under torchrun or srun, a process other than the first only helps to fit."""
    domain = _checked_domain(settings)
    checkpoint = Path(config["resume"], files.CHECKPOINT) if config["resume"] else None
    checkpoint = checkpoint if checkpoint and checkpoint.exists() else None
    start = frozen(Progress.from_checkpoint(checkpoint).kept_weights) if checkpoint else _start(settings)
    # The shipped model's other networks answer for the cores on which nothing is sampled.
    fitting = ProposalFit(settings, folder, shipped_path("cnf"), tracker)
    torch.set_num_threads(settings.threads)
    data = domain()
    sizes = {"train": len(data.train), "val": len(data.val), "test": len(data.test)}
    parameters = sum(weights.size for weights in start.weights.values())
    if global_rank() == 0:
        (folder / files.METRICS).unlink(missing_ok=True)
        files.write_config(folder, config)
        counts = ", ".join(f"{size} {split}" for split, size in sizes.items())
        notify(f"the proposal with {parameters:,} weights; formulas: {counts}")
    progress = fitting.run(start, data, checkpoint)
    if global_rank() != 0:
        return {"val_rmse": progress.best_val_rmse}
    if progress.epochs < settings.trainer.max_epochs and not progress.stopped_early:
        notify(f"stopped after epoch {progress.epochs} of {settings.trainer.max_epochs}. {to_go_on(folder)}")

    network = frozen(progress.kept_weights)
    if settings.tuning_steps:
        _add_tuning(tune(network, data, settings.tuning_steps, settings.seed), folder)
    rows = compare_counters(folder, data.test, **settings.compare_default.model_dump())
    metrics = {
        "val_rmse": validation_rmse(network, data),
        "initial_val_rmse": progress.history[0]["val_rmse"],
        "best_epoch": progress.kept_epoch,
        "epochs": progress.epochs,
        "parameters": parameters,
        "fit_seconds": progress.seconds,
        **{f"{split}_graphs": size for split, size in sizes.items()},
        **scores(rows),
    }
    files.write_rows(folder / files.PREDICTIONS, rows)
    tracker.log_results(metrics, rows)
    files.write_metrics(folder, metrics)  # Last, since it marks the run as finished.
    print(specialist_summary(metrics, settings.compare_default.timeout, folder), flush=True)
    return metrics


def _add_tuning(tuning: Tuning, folder: Path) -> None:
    saved = load_model(folder)
    save_model(folder / files.MODEL, saved.model, saved.simplify, saved.extras | {"tuning": tuning.stored()})
    values = ", ".join(f"{name} {value:.2g}" for name, value in tuning.values.items())
    notify(f"{tuning.leader} leads; tuned {values}")


def _checked_domain(settings: Settings) -> Any:
    domain = bound("domain", settings.domain)
    if not (isinstance(domain.func, type) and issubclass(domain.func, UnlabelledFolder)):
        raise ConfigError("objective=proposal trains on domain=unlabelled; for others, use parts=[proposal]")
    for key in ("parts", "baselines", "studies"):
        if getattr(settings, key):
            raise ConfigError(f"{key} need labelled graphs, and a specialist's run has none")
    if settings.strategy.accelerator == "gpu":
        raise ConfigError("the proposal trains with the sampler's kernels; use strategy=cpu or ddp_cpu")
    return domain


def _start(settings: Settings) -> ProposalNetwork:
    if not settings.init_from:
        return ProposalNetwork(initial_weights(_WIDTH, _ROUNDS, np.random.default_rng(settings.seed)))
    if (network := ProposalNetwork.from_extras(load_model(settings.init_from).extras)) is None:
        raise ConfigError(f"init_from={settings.init_from}: that model has no proposal to start from")
    return network
