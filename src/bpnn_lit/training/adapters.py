"""Lightning's parts, adjusted where their defaults are noisy or do not suit a sweep."""

import logging
import warnings
from typing import Any

from pytorch_lightning.loggers import WandbLogger
from pytorch_lightning.strategies import DDPStrategy

_ADVICE_THAT_DOES_NOT_APPLY = (
    r".*is smaller than the logging interval",
    r".*It is recommended to use `self.log\(",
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


class OpenRunLogger(WandbLogger):
    """Logs to a run that the job has opened and will finish. Lightning's own would share one among jobs."""

    def __init__(self, run: Any) -> None:
        super().__init__(experiment=run)

    def __getstate__(self) -> dict[str, Any]:
        # A run reattaches by itself in a spawned worker. The parent class gets there by a deprecated call.
        return dict(self.__dict__)
