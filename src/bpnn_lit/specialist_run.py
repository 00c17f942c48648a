"""A run with `objective=proposal`: fit the proposal and the options to unlabelled files, then compare."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bpnn_lit.atomic import own_folder
from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.unlabelled_folder import UnlabelledFolder
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import open_model
from bpnn_lit.nn import load_model
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import frozen, initial_weights
from bpnn_lit.report.specialist import specialist_summary
from bpnn_lit.report.summary import to_go_on
from bpnn_lit.shipped import shipped_path
from bpnn_lit.studies.specialist import compare_counters, scores
from bpnn_lit.training import folder as files
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.part_fit import PartFit
from bpnn_lit.training.part_module import PartModule
from bpnn_lit.training.plugins import bound
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.proposal_module import ProposalLikelihood
from bpnn_lit.training.settings import Settings
from bpnn_lit.training.tracking import Tracker
from bpnn_lit.training.tuning_module import OptionSearch, best_sampler

_WIDTH, _ROUNDS = 24, 7  # Of a network that starts from nothing; the shipped one has the same.


def run(config: Mapping[str, Any], settings: Settings, folder: Path, tracker: Tracker) -> dict[str, float]:
    """Returns the metrics. Under torchrun or srun, a process other than the first only helps to fit."""
    domain, checkpoint = _checked_domain(settings), files.checkpoint_to_resume(config)
    fitting = PartFit(settings, folder, tracker)
    torch.set_num_threads(settings.threads)
    data = domain()
    sizes = {"train": len(data.train), "val": len(data.val), "test": len(data.test)}
    resumed = Progress.from_checkpoint(checkpoint) if checkpoint else None
    module = _first_module(data, settings, resumed)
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
    if data.has_formulas and settings.tuning_steps:
        _tune_afterwards(frozen(progress.kept_weights), data, settings, folder, tracker)
    if tuning := open_model(folder).tuning:
        values = ", ".join(f"{name} {value:.3g}" for name, value in tuning.values.items())
        notify(f"{tuning.leader} leads; tuned {values}")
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


def _first_module(data: UnlabelledFolder, settings: Settings, resumed: Progress | None) -> PartModule:
    """Tables have no proposal, so their run fits the options alone."""
    optimizer = settings.optimizer.model_dump()
    if resumed and ("leader" in resumed.architecture) == data.has_formulas:
        raise ConfigError("the run cannot resume: its folder of formulas now holds tables, or the reverse")
    if data.has_formulas:
        return ProposalLikelihood(frozen(resumed.kept_weights) if resumed else _start(settings), **optimizer)
    if not settings.tuning_steps:
        raise ConfigError("tuning_steps=0 leaves nothing to fit, since graphs of tables have no proposal")
    return _search(None, data, settings, resumed.architecture["leader"] if resumed else None)


def _search(
    network: ProposalNetwork | None, data: UnlabelledFolder, settings: Settings, leader: str | None = None
) -> OptionSearch:
    data.epoch_steps = math.ceil(settings.tuning_steps / max(settings.trainer.max_epochs, 1))
    leader = leader or best_sampler(data.val, network, settings.seed)
    return OptionSearch({"leader": leader}, network, **settings.optimizer.model_dump())


def _tune_afterwards(
    network: ProposalNetwork, data: UnlabelledFolder, settings: Settings, folder: Path, tracker: Tracker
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


def _start(settings: Settings) -> ProposalNetwork:
    if not settings.init_from:
        return ProposalNetwork(initial_weights(_WIDTH, _ROUNDS, np.random.default_rng(settings.seed)))
    if (network := ProposalNetwork.from_extras(load_model(settings.init_from).extras)) is None:
        raise ConfigError(f"init_from={settings.init_from}: that model has no proposal to start from")
    return network
