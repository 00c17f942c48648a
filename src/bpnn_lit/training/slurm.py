"""What SLURM's environment says about this job."""

import hashlib
import os
from collections.abc import Sequence


def is_slurm_job() -> bool:
    return "SLURM_JOB_ID" in os.environ


def is_requeued() -> bool:
    return os.environ.get("SLURM_RESTART_COUNT", "0") not in ("", "0")


def tasks_of_step() -> int:
    """Only srun sets this. A batch script that asks for many tasks is still one process."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def lasting_folder_name(command: Sequence[str]) -> dict[str, str]:
    """The variable that conf/ names folders by, in place of the time, so that a requeued job finds its own.

    One batch script may hold several commands, so the name depends on the command too.
    """
    if not is_slurm_job():
        return {}
    digest = hashlib.sha256(repr(list(command)).encode()).hexdigest()[:8]
    return {"BPNN_FOLDER_NAME": f"slurm_{os.environ['SLURM_JOB_ID']}_{digest}"}
