"""Run folders, read back."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpnn_lit.errors import FormatError
from bpnn_lit.training import folder as files


@dataclass(frozen=True)
class Run:
    """A finished run. A metric that was not finite is NaN."""

    folder: Path
    config: dict[str, Any]
    metrics: dict[str, float]

    @classmethod
    def read(cls, folder: Path) -> "Run":
        return cls(folder, files.read_config(folder), files.read_metrics(folder))

    @property
    def only_scored(self) -> bool:
        return "run" in self.config and "trainer" not in self.config

    def history(self) -> list[files.Row]:
        """A row per epoch, from epoch 0, which is before training. A run that only scored has none."""
        return [] if self.only_scored else files.read_rows(self.folder / files.HISTORY)

    def predictions(self) -> list[files.Row]:
        """A row per graph."""
        return files.read_rows(self.folder / files.PREDICTIONS, ("name", "family", "split", "group"))


def find_runs(folders: Iterable[str | os.PathLike[str]]) -> list[Run]:
    """The finished runs in or below the folders."""
    return [Run.read(folder) for folder in run_folders(folders) if (folder / files.METRICS).is_file()]


def run_folders(folders: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Each folder in which a run was started, once."""
    found: dict[Path, Path] = {}
    for folder in map(Path, folders):
        if not folder.is_dir():
            raise FormatError(f"{folder} is not a folder")
        for run in _below(folder):
            found.setdefault(run.resolve(), run)
    return list(found.values())


def _below(top: Path) -> Iterator[Path]:
    for folder, children, names in os.walk(top):
        # Hidden folders hold replaced runs, and W&B keeps a config.yaml of its own.
        children[:] = sorted(child for child in children if not child.startswith(".") and child != "wandb")
        if files.CONFIG in names:
            yield Path(folder)
