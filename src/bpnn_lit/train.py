"""Train a model: `python -m bpnn_lit.train domain=sat model=bpnn_d`, or `train` from Python."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from bpnn_lit.report.summary import to_go_on
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.config import (
    as_typed,
    inheriting_config,
    keys_of,
    plain_config,
    refusal,
    resumed_config,
)
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.job import CONF, failure_told, opened, run_command
from bpnn_lit.training.settings import Settings, checked
from bpnn_lit.training.slurm import is_requeued, is_slurm_job
from bpnn_lit.training.tracking import Tracker
from bpnn_lit.training.upgrades import upgraded_overrides
from bpnn_lit.user_code import find


def train(overrides: Sequence[str], folder: str | os.PathLike[str]) -> dict[str, float]:
    """Run in this process, with overrides as on the command line. Returns what metrics.json holds.

    Raises:
        BPNNError: for a bad setting or bad data, or when the loss is not finite.
    """
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            cfg = hydra.compose("config", upgraded_overrides(overrides), return_hydra_config=True)
    except HydraException as error:
        raise refusal(error) from None
    return _run(_config_of(cfg, cfg.hydra), Path(folder))


def _config_of(cfg: DictConfig, about: Any) -> dict[str, Any]:
    config = plain_config(cfg, about.runtime.choices, as_typed(about.overrides.task))
    if config["resume"] is not None:
        return resumed_config(config)
    if config["init_from"]:
        from bpnn_lit.nn import load_model

        # The config is the user's own, so the code that it names is trusted in the model file too.
        for section in (config["model"].get("layer"), config["model"].get("network"), config["head"]):
            if isinstance(section, dict) and "_target_" in section:
                find("model", section["_target_"])
        config["init_from"] = str(config["init_from"])
        source = load_model(config["init_from"])
        if config["objective"] == "proposal":  # Its model keys describe the steering BPNN, not this one.
            return config
        return inheriting_config(config, source.model.architecture.to_dict(), source.simplify)
    return config


def _run(config: dict[str, Any], folder: Path, about: Any = None) -> dict[str, float]:
    with (
        opened(config, folder, about) if global_rank() == 0 else contextlib.nullcontext(Tracker()) as tracker
    ):
        settings = checked(Settings, config)
        # torch and Lightning take seconds to import, which `--help` and a mistyped value need not wait for.
        if settings.objective == "proposal":
            from bpnn_lit.specialist_run import run
        elif settings.objective == "selector":
            from bpnn_lit.selector_run import run
        else:
            from bpnn_lit.training_run import run

        return run(config, settings, folder, tracker)


def _folder_of(cfg: DictConfig, about: Any) -> Path:
    """Hydra's folder, unless the run goes on in the one that it resumes."""
    made = Path(about.runtime.output_dir)
    if "hydra.run.dir" in keys_of(as_typed(about.overrides.hydra)):
        return made
    # Outside SLURM each process has made a folder of its own, named by the time.
    is_spare = global_rank() > 0 and about.mode == RunMode.RUN and not is_slurm_job()
    if cfg.resume is not None or is_spare:
        with contextlib.suppress(OSError):
            made.rmdir()
    return made if cfg.resume is None else Path(str(cfg.resume))


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def job(cfg: DictConfig) -> float:
    """One run, alone or in a sweep. Returns the validation RMSE, for sweepers that minimise it."""
    about = HydraConfig.get()
    folder = _folder_of(cfg, about)
    try:
        with failure_told(about, folder):
            config = _config_of(cfg, about)
            if is_requeued() and (folder / files.CHECKPOINT).exists():
                config["resume"] = str(folder)
            return _run(config, folder, about)["val_rmse"]
    except KeyboardInterrupt:
        print(safe_terminal(f"bpnn: interrupted. {to_go_on(folder)}"), file=sys.stderr)
        raise


def main() -> None:
    run_command(job, upgraded_overrides(sys.argv[1:]))


if __name__ == "__main__":
    main()
