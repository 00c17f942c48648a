"""Running a plan's jobs in this process, each at most once, beside any other copies of the command."""

import os
import traceback
from collections.abc import Sequence
from pathlib import Path

import filelock
from hydra.core.override_parser.types import Quote, QuotedString

from bpnn_lit.atomic import own_folder
from bpnn_lit.domains.notices import notify
from bpnn_lit.errors import BPNNError
from bpnn_lit.reproduce.plan import DATA, Job
from bpnn_lit.text import safe_config
from bpnn_lit.train import train
from bpnn_lit.training import folder as files


def status(job: Job, output: Path) -> str:
    """One of new, changed (the folder has other overrides than the plan), failed, started and done."""
    folder = job.folder(output)
    try:
        stored = files.read_config(folder)["overrides"]
    except (BPNNError, OSError, KeyError):
        return "new"
    # The data may have moved since, which changes nothing.
    moved = tuple(override.partition("=")[0] + "=" for override in job.overrides if DATA in override)
    if [o for o in stored if not o.startswith(moved)] != [
        o for o in job.overrides if not o.startswith(moved)
    ]:
        return "changed"
    if (folder / files.METRICS).exists():
        return "done"
    return "failed" if (folder / files.ERROR).exists() else "started"


def run_jobs(jobs: Sequence[Job], output: Path, data: Path, again: bool = False) -> list[str]:
    """Finish each job that no other copy is working on. Returns a line for each that could not be."""
    failures = []
    needing_data = [job for job in jobs if any(DATA in override for override in job.overrides)]
    if not data.is_dir() and (missing := [j for j in needing_data if again or status(j, output) != "done"]):
        failures.append(
            f"{len(missing)} runs need the public formulas, and {data} is not a folder; see --data"
        )
        jobs = [job for job in jobs if job not in missing]
    for number, job in enumerate(jobs, 1):
        folder = job.folder(output)
        try:
            own_folder(own_folder(folder.parent) / folder.name)
            with filelock.FileLock(folder.with_suffix(".lock"), timeout=0):
                state = "new" if again else status(job, output)
                if state != "done":
                    notify(f"[{number}/{len(jobs)}] {job.name}, seed {job.seed}")
                    resume = state == "started" and (folder / files.CHECKPOINT).exists()
                    train([_override("resume", folder)] if resume else _overrides(job, data), folder)
        except filelock.Timeout:
            notify(f"{job.name}, seed {job.seed}, is running in another process")
        except Exception as error:  # The other runs may still succeed.
            if not isinstance(error, BPNNError | OSError):
                traceback.print_exc()
            failures.append(f"{job.name}, seed {job.seed}: {error}")
            notify(failures[-1])
    return failures


def _overrides(job: Job, data: Path) -> list[str]:
    return [
        _override(*override.replace(DATA, str(data)).split("=", 1)) if DATA in override else override
        for override in job.overrides
    ]


def _override(key: str, path: str | os.PathLike[str]) -> str:
    """Quoted, since a path may hold spaces, commas or anything else that means something to Hydra."""
    return f"{key}={QuotedString(safe_config(path), Quote.single).with_quotes()}"
