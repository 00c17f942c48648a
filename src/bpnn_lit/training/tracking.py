"""Weights & Biases: exactly one run per job, which ends with the job's own outcome."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bpnn_lit.errors import ConfigError
from bpnn_lit.training import folder as files
from bpnn_lit.training.config import flatten
from bpnn_lit.training.environment import environment
from bpnn_lit.training.settings import LoggerSettings


class Tracker:
    """With `logger=csv` there is nothing to do: every run folder has history.csv and metrics.json."""

    run: Any = None

    def log_history(self, rows: Sequence[files.Row]) -> None:
        pass

    def log_results(self, metrics: Mapping[str, float], predictions: Sequence[files.Row]) -> None:
        pass


class WandbTracker(Tracker):
    def __init__(self, run: Any, folder: Path, log_model: bool) -> None:
        self.run = run
        self._folder = folder
        self._log_model = log_model

    def log_history(self, rows: Sequence[files.Row]) -> None:
        for row in rows:
            self.run.log(dict(row))

    def log_results(self, metrics: Mapping[str, float], predictions: Sequence[files.Row]) -> None:
        import wandb

        columns: list[Any] = list(dict.fromkeys(column for row in predictions for column in row))
        cells = [[_table_cell(row.get(column)) for column in columns] for row in predictions]
        plots = {path.stem: wandb.Image(path) for path in sorted(self._folder.glob("*.png"))}
        self.run.log({"predictions": wandb.Table(columns=columns, data=cells), **plots})
        # Left alone, the summary would hold the last epoch's values, not the kept model's.
        self.run.summary.update(dict(metrics))
        if self._log_model:
            self.run.log_artifact(self._folder / files.MODEL, name=f"model-{self.run.id}", type="model")


@contextlib.contextmanager
def tracking(
    settings: LoggerSettings, config: Mapping[str, Any], folder: Path, name: str, group: str | None
) -> Iterator[Tracker]:
    if settings.kind == "csv":
        yield Tracker()
        return
    offline = settings.mode == "offline"
    # An offline run is synced later, perhaps from another machine, so all of it stays in the run folder.
    local = {
        "WANDB_DATA_DIR": str(folder.resolve() / "wandb"),
        "WANDB_CACHE_DIR": str(folder.resolve() / "wandb"),
    }
    with environment(WANDB_ERROR_REPORTING="false", **local) if offline else environment():
        import wandb

        try:
            run = wandb.init(
                mode=settings.mode,
                project=settings.project,
                entity=settings.entity,
                name=settings.name or name,
                group=settings.group or group,
                tags=settings.tags,
                config=flatten(config),
                dir=folder,
                reinit="create_new",
                settings=wandb.Settings(
                    console="off",
                    silent=offline,
                    # The system monitor asks cloud metadata services what machine it is on.
                    x_disable_stats=offline,
                    x_disable_machine_info=offline,
                ),
            )
        except wandb.Error as error:
            wandb.teardown()
            raise ConfigError(f"W&B did not start: {error} (logger=csv runs without it)") from None
        exit_code = 1
        try:
            for metric in ("train_loss", "train_rmse", "val_rmse", "lr"):
                run.define_metric(metric, step_metric="epoch")
            yield WandbTracker(run, folder, settings.log_model)
            exit_code = 0
        finally:
            run.finish(exit_code)
            # This ends W&B's service process, which read its settings from this job's environment.
            if wandb.run is None:
                wandb.teardown(exit_code)


def _table_cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
