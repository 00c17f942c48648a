"""A run with `objective=selector`: race the stages, and fit the network that shares the work among them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from bpnn_lit.domains.race_data import SELECTED, RaceData
from bpnn_lit.errors import ConfigError
from bpnn_lit.shipped import shipped_path
from bpnn_lit.training import folder as files
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.part_fit import PartFit
from bpnn_lit.training.plugins import bound
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.selector_module import StageSelection, ln_slowdown
from bpnn_lit.training.settings import Settings
from bpnn_lit.training.tracking import Tracker

# Larger ones do no better on a few hundred races.
_MODEL = {"members": 8, "width": 32, "stages": list(SELECTED)}


def run(config: Mapping[str, Any], settings: Settings, folder: Path, tracker: Tracker) -> dict[str, float]:
    """Returns the metrics. Its model is that of `init_from` with a new selector."""
    domain = bound("domain", settings.domain)
    if not (isinstance(domain.func, type) and issubclass(domain.func, RaceData)):
        raise ConfigError("objective=selector trains on domain=races")
    for key in ("parts", "baselines", "studies"):
        if getattr(settings, key):
            raise ConfigError(f"{key} need labelled graphs, and the selector's run has none")
    fitting, data = PartFit(settings, folder, tracker), domain()
    torch.set_num_threads(settings.threads)
    torch.manual_seed(settings.seed)
    # A resumed run keeps to its own stages, though the counter may have more by now.
    checkpoint = files.checkpoint_to_resume(config)
    model = Progress.from_checkpoint(checkpoint).architecture if checkpoint else _MODEL
    module = StageSelection(model, **settings.optimizer.model_dump())
    data.choose_among(module.model.stages)
    module.model.standardise(data.split("train")[0])
    if global_rank() == 0:
        (folder / files.METRICS).unlink(missing_ok=True)
        files.write_config(folder, config)
    base = settings.init_from or shipped_path("cnf")
    progress = fitting.run(module, data, base, checkpoint)
    if global_rank() != 0:
        return {"val_rmse": progress.best_val_rmse}
    features, needs = data.split("val")
    applies = ~needs.isnan()
    metrics = {
        "val_rmse": module.validation_rmse(data),
        "initial_val_rmse": progress.history[0]["val_rmse"],
        "val_slowdown": math.exp(module.slowdowns(features, needs).mean()),
        "val_even_slowdown": math.exp(ln_slowdown(applies / applies.sum(1, keepdim=True), needs).mean()),
        "best_epoch": progress.kept_epoch,
        "epochs": progress.epochs,
        "parameters": sum(weight.numel() for weight in module.parameters()),
        "fit_seconds": progress.seconds,
        "train_graphs": len(data.split("train")[0]),
        "val_graphs": len(features),
    }
    rows = _rows(module, data)
    files.write_rows(folder / files.PREDICTIONS, rows)
    tracker.log_results(metrics, rows)
    files.write_metrics(folder, metrics)  # Last, since it marks the run as finished.
    print(
        f"On {len(features)} {'held-out' if data.is_held_out.any() else 'training'} races, the selector's "
        f"shares take {metrics['val_slowdown']:.2f} times as long as the best stage alone, and equal shares "
        f"{metrics['val_even_slowdown']:.2f} times.",
        flush=True,
    )
    return metrics


def _rows(module: StageSelection, data: RaceData) -> list[files.Row]:
    slowdowns = module.slowdowns(data.features, data.needs).exp().tolist()
    winners = data.needs.nan_to_num(math.inf, math.inf).argmin(1).tolist()
    return [
        {
            "name": name,
            "split": "val" if held else "train",
            "winner": data.stages[winner],
            "slowdown": slowdown,
        }
        for name, held, winner, slowdown in zip(data.names, data.is_held_out, winners, slowdowns, strict=True)
    ]
