"""A run with `objective=proposal`: fit a network and the options to unlabelled files, then compare."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from bpnn_lit.atomic import own_folder
from bpnn_lit.counter.tuning import OPTIONAL
from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.unlabelled_folder import UnlabelledFolder
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import open_model
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.report.specialist import specialist_summary
from bpnn_lit.report.summary import to_go_on
from bpnn_lit.shipped import shipped_path
from bpnn_lit.studies.specialist import compare_counters, scores
from bpnn_lit.training import folder as files
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.guide_module import GuideLikelihood
from bpnn_lit.training.part_fit import PartFit
from bpnn_lit.training.part_module import PartModule
from bpnn_lit.training.plugins import bound
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.proposal_module import ProposalLikelihood
from bpnn_lit.training.sampler_module import SamplerModule
from bpnn_lit.training.settings import Settings
from bpnn_lit.training.specialist_start import first_module, steering_architecture
from bpnn_lit.training.tracking import Tracker
from bpnn_lit.training.tuning_module import Network, OptionSearch, best_finisher, best_sampler


def run(config: Mapping[str, Any], settings: Settings, folder: Path, tracker: Tracker) -> dict[str, float]:
    """Returns the metrics. Under torchrun or srun, a process other than the first only helps to fit."""
    domain, checkpoint = _checked_domain(settings), files.checkpoint_to_resume(config)
    fitting = PartFit(settings, folder, tracker)
    torch.set_num_threads(settings.threads)
    architecture, data = steering_architecture(settings), domain()
    sizes = {"train": len(data.train), "val": len(data.val), "test": len(data.test)}
    resumed = Progress.from_checkpoint(checkpoint) if checkpoint else None
    module = _resumed(resumed, data, settings) if resumed else first_module(data, architecture, settings)
    parameters = sum(weights.numel() for weights in module.parameters())
    if global_rank() == 0:
        (folder / files.METRICS).unlink(missing_ok=True)
        files.write_config(folder, config)
        counts = ", ".join(f"{size} {split}" for split, size in sizes.items())
        notify(f"a specialist with {parameters:,} weights; files: {counts}")
    # The shipped model's other networks stay, such as those for the cores on which nothing is sampled.
    progress = fitting.run(module, data, shipped_path("cnf" if data.has_formulas else "tables"), checkpoint)
    if global_rank() != 0:
        return {"val_rmse": progress.best_val_rmse}
    if progress.epochs < settings.trainer.max_epochs and not progress.stopped_early:
        notify(f"stopped after epoch {progress.epochs} of {settings.trainer.max_epochs}. {to_go_on(folder)}")
    if isinstance(module, SamplerModule):
        network = _worth_keeping(module, data, folder)
        if settings.tuning_steps:
            _tune_afterwards(network, data, settings, folder, tracker)
    if tuning := open_model(folder).tuning:
        values = ", ".join(f"{name} {value:.3g}" for name, value in tuning.values.items())
        first = f"{tuning.finisher} goes first, and " if tuning.finisher else ""
        notify(f"{first}{tuning.leader} leads the samplers; tuned {values}")
    rows = compare_counters(folder, data.test, **settings.compare_default.model_dump())
    metrics = {
        "val_rmse": module.validation_rmse(data),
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


def _resumed(progress: Progress, data: UnlabelledFolder, settings: Settings) -> PartModule:
    """Lightning restores its weights."""
    description = progress.architecture
    if ("rounds" in description) != data.has_formulas:
        raise ConfigError("the run cannot resume: its folder of formulas now holds tables, or the reverse")
    if "leader" in description:  # A run on tables from a release that had no guide fits the options alone.
        return _search(None, data, settings, {"leader": description["leader"], "fixed": OPTIONAL})
    kind = ProposalLikelihood if data.has_formulas else GuideLikelihood
    return kind(description, **settings.optimizer.model_dump())


def _worth_keeping(module: SamplerModule, data: UnlabelledFolder, folder: Path) -> Network | None:
    """Of a guide and its BPNN, the model keeps only what repays its own work. A tie goes to the simpler."""
    if not isinstance(module, GuideLikelihood):
        return module.network()
    whole = module.network()
    guides = {"no guide": None, "the guide alone": replace(whole, trust=0.0, bpnn=None)}
    guides |= {"the guide and its BPNN": whole} if whole.bpnn else {}
    errors = {name: module.error_at_equal_work(guide, data) for name, guide in guides.items()}
    best = min(errors, key=errors.__getitem__)
    figures = ", ".join(f"{error:.3g} with {name}" for name, error in errors.items())
    notify(f"at equal work, narrow beams err by {figures}; the model has {best}")
    saved, guide = load_model(folder), guides[best]
    extras = {name: section for name, section in saved.extras.items() if name != "guide"}
    extras |= {"guide": guide.stored()} if guide else {}
    save_model(folder / files.MODEL, saved.model, saved.simplify, extras)
    return guide


def _search(
    network: Network | None, data: UnlabelledFolder, settings: Settings, model: dict[str, Any] | None = None
) -> OptionSearch:
    data.epoch_steps = max(math.ceil(settings.tuning_steps / max(settings.trainer.max_epochs, 1)), 1)
    model = model or {
        "leader": best_sampler(data.val, network, settings.seed),
        "finisher": best_finisher(data.val),
    }
    return OptionSearch(model, network, **settings.optimizer.model_dump())


def _tune_afterwards(
    network: Network | None, data: UnlabelledFolder, settings: Settings, folder: Path, tracker: Tracker
) -> None:
    """From the start, even in a resumed run, since the network has changed."""
    (own_folder(folder / files.TUNING) / files.CHECKPOINT).unlink(missing_ok=True)
    fitting = PartFit.following(settings, folder / files.TUNING)
    tracker.log_part(files.TUNING, fitting.run(_search(network, data, settings), data, folder, None).history)
    fitting.hand_up()


def _checked_domain(settings: Settings) -> Any:
    domain = bound("domain", settings.domain)
    if not (isinstance(domain.func, type) and issubclass(domain.func, UnlabelledFolder)):
        raise ConfigError("objective=proposal trains on domain=unlabelled; for others, use parts=[proposal]")
    for key in ("parts", "baselines", "studies"):
        if getattr(settings, key):
            raise ConfigError(f"{key} need labelled graphs, and a specialist's run has none")
    if settings.strategy.accelerator == "gpu":
        raise ConfigError("a specialist trains with the samplers' kernels; use strategy=cpu or ddp_cpu")
    return domain
