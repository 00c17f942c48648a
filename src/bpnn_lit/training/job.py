"""What the Hydra commands share: a job's folder, its W&B run, and how a failure is told."""

import contextlib
import re
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.errors import HydraException
from hydra.types import RunMode

from bpnn_lit.atomic import own_folder, write_atomically
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.config import as_typed, job_name, refusal
from bpnn_lit.training.environment import environment
from bpnn_lit.training.settings import LoggerSettings, checked
from bpnn_lit.training.slurm import lasting_folder_name
from bpnn_lit.training.tracking import Tracker, tracking

CONF = Path(__file__).resolve().parents[1] / "conf"
_OVERRIDE = re.compile(r"\+{0,2}\w[\w./@]*=|~\w")
_EVERY_TRIAL_FAILED = "No trials are completed yet."  # From Optuna, as a plain ValueError.


def run_command(job: Callable[[], Any], words: Sequence[str]) -> None:
    """Call a `hydra.main` function with these arguments, and exit with a message if it fails."""
    # Hydra's parser refuses an option between two overrides, so put the overrides side by side.
    sys.argv[1:] = sorted(words, key=lambda word: not _OVERRIDE.match(word))
    try:
        # HYDRA_FULL_ERROR makes Hydra raise its errors, where it would print them.
        with environment(HYDRA_FULL_ERROR="1", **lasting_folder_name([job.__module__, *words])):
            job()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        _complain(refusal(error) if isinstance(error, HydraException) else error)
        sys.exit(1)


@contextlib.contextmanager
def failure_told(about: Any, folder: Path) -> Iterator[None]:
    """`about` is Hydra's own config for the job."""
    try:
        yield
    except Exception as error:
        _complain(error)
        if about.mode != RunMode.MULTIRUN:
            raise SystemExit(1) from None
        # Exiting would end the sweep. Hydra runs the other jobs, and then raises this again.
        raise BPNNError(f"the job in {folder} failed: {error}") from None


@contextlib.contextmanager
def opened(config: dict[str, Any], folder: Path, about: Any = None) -> Iterator[Tracker]:
    """Claim the folder and start the W&B run, which in a sweep is named by the settings that vary."""
    name, group = "", None
    if about is not None and about.mode == RunMode.MULTIRUN:
        sweep = Path(about.sweep.dir)
        name, group = job_name(sweep, as_typed(about.overrides.task)), sweep.resolve().name
        own_folder(Path(about.sweep.dir, str(about.sweep.subdir)))
    with _claimed(folder, config):
        logger = checked(LoggerSettings, config["logger"], "logger.")
        with tracking(logger, config, folder, name or folder.resolve().name, group) as tracker:
            yield tracker


@contextlib.contextmanager
def _claimed(folder: Path, config: dict[str, Any]) -> Iterator[None]:
    """From here on the folder can be resumed, and if the run fails it says why."""
    resume = config.get("resume")
    if not _is_inside(resume, folder):
        for key in ("init_from", "run"):
            if _is_inside(config.get(key), folder):
                raise ConfigError(f"{key}={config[key]} is in this run's own folder; choose another folder")
        if earlier := files.set_aside(folder):
            print(safe_terminal(f"bpnn: moved the run that was in {folder} to {earlier}"), file=sys.stderr)
        if resume and (checkpoint := Path(resume, files.CHECKPOINT)).exists():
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
