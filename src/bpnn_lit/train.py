"""Train a model: `python -m bpnn_lit.train domain=sat model=bpnn_d`, or `train` from Python."""

import contextlib
import os
import re
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.report.summary import to_go_on
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.config import (
    as_typed,
    inheriting_config,
    job_name,
    keys_of,
    plain_config,
    refusal,
    resumed_config,
)
from bpnn_lit.training.devices import global_rank
from bpnn_lit.training.environment import environment
from bpnn_lit.training.settings import LoggerSettings, Settings, checked
from bpnn_lit.training.tracking import Tracker, tracking
from bpnn_lit.training.upgrades import upgraded_overrides
from bpnn_lit.user_code import find

_CONF = Path(__file__).resolve().parent / "conf"
_OVERRIDE = re.compile(r"\+{0,2}\w[\w./@]*=|~\w")
_EVERY_TRIAL_FAILED = "No trials are completed yet."  # From Optuna, as a plain ValueError.


def train(overrides: Sequence[str], folder: str | os.PathLike[str]) -> dict[str, float]:
    """Run in this process, with overrides as on the command line. Returns what metrics.json holds.

    Raises:
        BPNNError: for a bad setting or bad data, or when the loss is not finite.
    """
    try:
        with hydra.initialize_config_dir(str(_CONF), version_base="1.3"):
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
        return inheriting_config(config, source.model.architecture.to_dict(), source.simplify)
    return config


def _run(config: dict[str, Any], folder: Path, name: str = "", group: str | None = None) -> dict[str, float]:
    with contextlib.ExitStack() as stack:
        tracker = Tracker()
        if global_rank() == 0:
            stack.enter_context(_claimed(folder, config))
            logger = checked(LoggerSettings, config["logger"], "logger.")
            tracker = stack.enter_context(
                tracking(logger, config, folder, name or folder.resolve().name, group)
            )
        settings = checked(Settings, config)
        # torch and Lightning take seconds to import, which `--help` and a mistyped value need not wait for.
        from bpnn_lit.training_run import run

        return run(config, settings, folder, tracker)


@contextlib.contextmanager
def _claimed(folder: Path, config: dict[str, Any]) -> Iterator[None]:
    """From here on the folder can be resumed, and if the run fails it says why."""
    if not _is_inside(config["resume"], folder):
        if _is_inside(config["init_from"], folder):
            raise ConfigError(
                f"init_from={config['init_from']} is in this run's own folder; choose another folder"
            )
        if earlier := files.set_aside(folder):
            print(safe_terminal(f"bpnn: moved the run that was in {folder} to {earlier}"), file=sys.stderr)
        if config["resume"] and (checkpoint := Path(config["resume"], files.CHECKPOINT)).exists():
            write_atomically(folder / files.CHECKPOINT, checkpoint.read_bytes())
        files.write_config(folder, config)
    (folder / files.ERROR).unlink(missing_ok=True)
    try:
        yield
    except Exception as error:
        with contextlib.suppress(OSError):  # The fault may be that the disk is full.
            write_atomically(folder / files.ERROR, _explain(error) + "\n")
        raise


def _is_inside(path: Any, folder: Path) -> bool:
    """Whether `path` is the folder itself or its model file."""
    return bool(path) and Path(str(path)).resolve() in (folder.resolve(), folder.resolve() / files.MODEL)


def _explain(error: Exception) -> str:
    """One line for what the user can mend. Anything else is a bug, and its traceback helps to find it."""
    if isinstance(error, BPNNError | OSError) or str(error) == _EVERY_TRIAL_FAILED:
        return safe_terminal(str(error))
    return "".join(traceback.format_exception(error)).rstrip()


def _complain(error: Exception) -> None:
    print(f"error: {_explain(error)}", file=sys.stderr, flush=True)


def _folder_of(cfg: DictConfig, about: Any) -> Path:
    """Hydra's folder, unless the run goes on in the one that it resumes."""
    made = Path(about.runtime.output_dir)
    if "hydra.run.dir" in keys_of(as_typed(about.overrides.hydra)):
        return made
    if cfg.resume is not None or (global_rank() > 0 and about.mode == RunMode.RUN):
        with contextlib.suppress(OSError):
            made.rmdir()
    return made if cfg.resume is None else Path(str(cfg.resume))


@hydra.main(config_path=str(_CONF), config_name="config", version_base="1.3")
def job(cfg: DictConfig) -> float:
    """One run, alone or in a sweep. Returns the validation RMSE, for sweepers that minimise it."""
    about = HydraConfig.get()
    sweep = Path(about.sweep.dir) if about.mode == RunMode.MULTIRUN else None
    folder = _folder_of(cfg, about)
    try:
        config = _config_of(cfg, about)
        if os.environ.get("SLURM_RESTART_COUNT") and (folder / files.CHECKPOINT).exists():
            config["resume"] = str(folder)
        if sweep is None:
            return _run(config, folder)["val_rmse"]
        return _run(config, folder, job_name(sweep, as_typed(about.overrides.task)), sweep.resolve().name)[
            "val_rmse"
        ]
    except KeyboardInterrupt:
        print(safe_terminal(f"bpnn: interrupted. {to_go_on(folder)}"), file=sys.stderr)
        raise
    except Exception as error:
        _complain(error)
        if sweep is None:
            raise SystemExit(1) from None
        # Exiting would end the sweep. Hydra runs the other jobs, and then raises this again.
        raise BPNNError(f"the job in {folder} failed: {error}") from None


def main() -> None:
    # Hydra's parser refuses an option between two overrides, so put the overrides side by side.
    sys.argv[1:] = sorted(upgraded_overrides(sys.argv[1:]), key=lambda word: not _OVERRIDE.match(word))
    try:
        with environment(HYDRA_FULL_ERROR="1"):  # Makes Hydra raise its errors, where it would print them.
            job()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        _complain(refusal(error) if isinstance(error, HydraException) else error)
        sys.exit(1)


if __name__ == "__main__":
    main()
