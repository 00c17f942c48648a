"""Weights & Biases: exactly one run per job, which ends with the job's own outcome."""

import contextlib
import math
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bpnn_lit.atomic import own_folder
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

    def log_part(self, name: str, rows: Sequence[files.Row]) -> None:
        """The history of a part, which has epochs of its own."""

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

    def log_part(self, name: str, rows: Sequence[files.Row]) -> None:
        self.run.define_metric(f"{name}/*", step_metric=f"{name}/epoch")
        for row in rows:
            self.run.log({f"{name}/{key}": value for key, value in row.items() if math.isfinite(value)})

    def log_results(self, metrics: Mapping[str, float], predictions: Sequence[files.Row]) -> None:
        import wandb

        columns: list[Any] = list(dict.fromkeys(column for row in predictions for column in row))
        cells = [[_table_cell(row.get(column)) for column in columns] for row in predictions]
        plots = {path.stem: wandb.Image(path) for path in sorted(self._folder.glob("*.png"))}
        table = wandb.Table(columns=columns, data=cells)
        # An offline run records an artifact by its absolute path, so it could be synced only from here.
        # It finds its own files wherever it is. A table that is one of them gets no artifact.
        if self.run.offline:
            table.bind_to_run(self.run, "predictions", self.run.step)
        self.run.log({"predictions": table, **plots})
        # Left alone, the summary would hold the last epoch's values, not the kept model's.
        self.run.summary.update(dict(metrics))
        model = self._folder / files.MODEL
        if not (self._log_model and model.exists()):
            return
        if self.run.offline:
            copy = shutil.copyfile(model, Path(self.run.dir, files.MODEL))
            self.run.save(copy, base_path=self.run.dir, policy="end")
        else:
            self.run.log_artifact(model, name=f"model-{self.run.id}", type="model")


@contextlib.contextmanager
def tracking(
    settings: LoggerSettings, config: Mapping[str, Any], folder: Path, name: str, group: str | None
) -> Iterator[Tracker]:
    mode = _mode(settings)
    if settings.kind == "csv" or mode == "disabled":
        yield Tracker()
        return
    offline = mode == "offline"
    # An offline run is synced later, perhaps from another machine, so all of it stays in the run folder.
    local = dict.fromkeys(("WANDB_DATA_DIR", "WANDB_CACHE_DIR"), str(own_folder(folder / "wandb").resolve()))
    with environment(WANDB_ERROR_REPORTING="false", **local) if offline else environment():
        import wandb

        try:
            run = wandb.init(
                mode=mode,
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
        except (wandb.Error, ValueError) as error:
            wandb.teardown()
            reason = " ".join(str(error).split())
            raise ConfigError(f"W&B did not start: {reason} (logger=csv runs without it)") from None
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


def _mode(settings: LoggerSettings) -> Any:
    """Whichever of `logger.mode` and WANDB_MODE sends less."""
    asked = (settings.mode, os.environ.get("WANDB_MODE", "").replace("dryrun", "offline"))
    return next(mode for mode in ("disabled", "offline", "online") if mode in asked)


def _table_cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
