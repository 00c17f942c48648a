"""Building Lightning's Trainer, and running it so that it leaves the process as it found it."""

import contextlib
import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pytorch_lightning import Callback, LightningDataModule, LightningModule, Trainer
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from bpnn_lit.atomic import own_folder
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.training.adapters import EpochLogger, leave_process_group, quieten_lightning
from bpnn_lit.training.callbacks import PrepareProcess, PrintProgress, SaveProgress, TimeLimit
from bpnn_lit.training.devices import device_arguments
from bpnn_lit.training.environment import environment
from bpnn_lit.training.plugins import bound
from bpnn_lit.training.progress import AtomicCheckpointIO
from bpnn_lit.training.settings import Settings

Saver = TypeVar("Saver", bound=SaveProgress)


def build_trainer(
    settings: Settings, folder: Path, wandb_run: Any, saving: type[Saver]
) -> tuple[Trainer, Saver]:
    """The callback must be given the run's `progress` before the fit."""
    quieten_lightning()
    placement = device_arguments(settings.strategy, settings.kernels)
    placement["plugins"].append(AtomicCheckpointIO())
    logger = EpochLogger(wandb_run)
    saver = saving(folder, logger, settings.simplify, settings.checkpoint_seconds)
    callbacks = [
        PrepareProcess(settings.seed, settings.threads),
        PrintProgress(saver),
        *(_callback(name, section) for name, section in settings.callbacks.items()),
        saver,
    ]
    ours = {
        **placement,
        "logger": logger,
        "callbacks": callbacks,
        "default_root_dir": folder,
        "num_sanity_val_steps": 0,
        "enable_checkpointing": True,
    }
    given = {"enable_progress_bar": False, "enable_model_summary": False, **settings.trainer.model_dump()}
    if placement["accelerator"] == "cuda":
        given.setdefault(
            "deterministic", "warn"
        )  # Otherwise `index_add_` adds in a different order each time.
    if settings.callbacks:
        own_folder(folder / "checkpoints")  # Where a ModelCheckpoint writes.
    for key in sorted(given.keys() & ours.keys()):
        hint = "; choose devices with strategy=" if key in placement else ""
        hint = "; add to them with callbacks=" if key == "callbacks" else hint
        raise ConfigError(f"trainer.{key} is set by the run itself{hint}")
    try:
        if (max_time := given.pop("max_time", None)) is not None:
            callbacks.append(TimeLimit(max_time))
        return Trainer(**ours, **given), saver
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise ConfigError(f"trainer: {error}") from None


def _callback(name: str, section: Mapping[str, Any]) -> Callback:
    make = bound(f"callbacks.{name}", section)
    if not (isinstance(make.func, type) and issubclass(make.func, Callback)):
        raise ConfigError(f"callbacks.{name}._target_={section['_target_']} is not a Lightning Callback")
    try:
        return make()
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise ConfigError(f"callbacks.{name}: {error}") from None


def fit(
    trainer: Trainer, module: LightningModule, data: LightningDataModule, checkpoint: Path | None
) -> None:
    """Train to the last epoch. The outcome is in the run folder's checkpoint, wherever the workers ran."""
    try:
        with _process_restored(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
    except MisconfigurationException as error:
        raise ConfigError(str(error)) from None
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None  # Lightning's own exit status would be 0.
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    except ProcessRaisedException as failure:
        # A worker's exception arrives as the text of its traceback.
        if ours := re.findall(r"^(?:bpnn_lit\.[\w.]+: |\w+: (?=\[Errno))(.*)", str(failure), re.MULTILINE):
            raise BPNNError(ours[-1]) from None
        raise
    except ProcessExitedException as failure:
        raise BPNNError(f"a training {failure}") from None


@contextlib.contextmanager
def _process_restored(trainer: Trainer) -> Iterator[None]:
    """The next job of a sweep must not inherit this one's workers, port or signal handler."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    # A spawned worker is told the default start method, and has never heard of that of joblib's processes.
    start_method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        # Spawned workers would otherwise advise against looking for unused weights.
        with environment(TORCH_CPP_LOG_LEVEL=os.environ.get("TORCH_CPP_LOG_LEVEL", "ERROR")):
            yield
    finally:
        multiprocessing.set_start_method(start_method, force=True)
        for worker in getattr(trainer.strategy.launcher, "procs", ()):
            worker.kill()
            worker.join()
        leave_process_group()
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
