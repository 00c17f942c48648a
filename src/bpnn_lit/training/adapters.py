"""Lightning's parts, adjusted where their defaults are noisy or do not suit a sweep."""

import atexit
import gc
import logging
import warnings
from collections.abc import Mapping
from typing import Any

from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities import rank_zero_only
from torch import distributed

from bpnn_lit.training.slurm import tasks_of_step

_ADVICE_THAT_DOES_NOT_APPLY = (
    r".*is smaller than the logging interval",
    r".*It is recommended to use `self.log\(",
    # Epochs differed in length under format 1, and a checkpoint is always from the end of one.
    r".*resuming from a checkpoint that ended before the epoch ended",
    r".*callbacks used to create the checkpoint need to be provided",
    r".*GPU available but not used",
    r".*isinstance\(treespec, LeafSpec\)",
    r".*The `srun` command is available",
)


def quieten_lightning() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in _ADVICE_THAT_DOES_NOT_APPLY:
        warnings.filterwarnings("ignore", advice)


class GraphDDP(DDPStrategy):
    def __init__(self, already_started: bool) -> None:
        super().__init__(
            # "popen" would start workers by repeating the command line, which under -m is the whole sweep.
            start_method="popen" if already_started else "spawn",
            # A weight for one factor shape is unused by a process whose graphs lack that shape.
            find_unused_parameters=True,
            forward_sync_buffers=False,
        )

    def setup_environment(self) -> None:
        quieten_lightning()  # This is the first hook that runs in a spawned worker.
        super().setup_environment()
        atexit.register(leave_process_group)


def leave_process_group() -> None:
    """End Gloo's threads. One that asks for the GIL while Python shuts down aborts the process."""
    if distributed.is_available() and distributed.is_initialized():
        gc.collect()  # DDP's wrapper is in a cycle, and would keep the group alive.
        distributed.destroy_process_group()


class SrunEnvironment(SLURMEnvironment):
    """Goes by the step that srun started. Lightning's goes by the whole job, and refuses `srun -n`."""

    def world_size(self) -> int:
        return tasks_of_step()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """Both numbers come from the step."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """`devices.py` checks that the tasks are spread evenly, which is all that Lightning needs."""


class EpochLogger(Logger):
    """Gathers what Lightning logs into one row an epoch, so that history.csv and W&B hold the same.

    `wandb_run` is one that the job has opened and will finish. Lightning's own logger would share one among
    the jobs of a sweep.
    """

    name = version = ""  # ModelCheckpoint would make a folder for each.

    def __init__(self, wandb_run: Any = None) -> None:
        self.experiment = wandb_run
        self._latest: dict[str, float] = {}

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's config has them all."""

    def log_metrics(self, metrics: dict[str, float], step: int | None = None) -> None:
        self._latest |= metrics

    def take_latest(self) -> dict[str, float]:
        latest, self._latest = self._latest, {}
        return latest

    @rank_zero_only
    def log_row(self, row: Mapping[str, float]) -> None:
        if self.experiment is not None:
            self.experiment.log(dict(row))
