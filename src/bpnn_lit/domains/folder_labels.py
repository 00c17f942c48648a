"""Writing a folder's labels to its manifest."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from bpnn_lit.domains.folders import existing, family_of, file_rows, manifest_rows, notify_once
from bpnn_lit.domains.label_cache import Label
from bpnn_lit.domains.labels import label, label_by_estimate, labelling_executor
from bpnn_lit.domains.settings import check_choice
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.executor import Executor
from bpnn_lit.formats import read
from bpnn_lit.formats.manifest import Cells, Row, find_manifest, label_cells, update_manifest
from bpnn_lit.formats.problem import TASKS
from bpnn_lit.graph.factor_graph import FactorGraph

# Files are read, labelled and written down in rounds, which bounds memory. Each round waits for its slowest.
_FILES_AT_ONCE, _FILES_PER_SLOT = 256, 8


@dataclass(frozen=True)
class FolderLabels:
    """What `label_folder` did.

    Attributes:
        labelled: rows that got an exact label.
        kept: rows that had one.
        failed: a message for each row that still has no label.
        estimated: rows that end with an estimate, new or not.
    """

    manifest: Path
    labelled: int
    kept: int
    failed: list[str]
    estimated: int = 0


def label_folder(
    folder: str | os.PathLike[str],
    task: str | None = None,
    timeout: float | None = 60,
    workers: int | None = None,
    scheduler: str | None = None,
    estimate: bool = False,
) -> FolderLabels:
    """Give each graph file under `folder` a manifest row with its exact ln Z.

    With `estimate`, the files that get none get a marked estimate. Filled cells are not changed, but an
    estimate gives way to a better label. A file that fails gets a row with no label, and the rest go on.
    """
    root = existing(folder)
    if not root.is_dir():
        raise ConfigError(f"{root} is a file; give the folder to label")
    check_choice("the task", task, (None, *TASKS))
    rows = manifest_rows(root, strict=False) if find_manifest(root) else []
    named = {row.name for row in rows}
    rows += [row for row in file_rows(root) if row.name not in named]
    if not rows:
        raise ConfigError(f"{root} holds no graph files")
    waiting = [row for row in rows if row.ln_z is None]
    kept, labelled, estimated, failed = len(rows) - len(waiting), 0, 0, list[str]()
    manifest, notes = find_manifest(root) or root, set[str]()
    with closing(labelling_executor(workers, scheduler)) as executor:
        while waiting:
            size = max(_FILES_AT_ONCE, _FILES_PER_SLOT * executor.slots)
            now, waiting = waiting[:size], waiting[size:]
            cells: dict[str, Cells] = {}
            for row, found in _labels(now, task, timeout, executor, estimate, notes).items():
                cells[row.name] = {"family": None if row.name in named else family_of(row, root)}
                if found.ln_z is not None and _is_better(found, row):
                    cells[row.name] |= label_cells(row, float(found.ln_z), found.interval) | {
                        "task": None if row.task or row.estimate else task,
                        "seconds": round(found.seconds, 4) if row.seconds is None or row.marked else None,
                    }
                if found.ln_z is not None and found.interval is None:
                    labelled += 1
                elif found.interval or row.estimate:
                    estimated += 1
                else:
                    failed.append(found.failure)
            manifest = update_manifest(root, cells)
    return FolderLabels(manifest, labelled, kept, failed, estimated)


def _labels(
    rows: Sequence[Row],
    task: str | None,
    timeout: float | None,
    executor: Executor,
    estimate: bool,
    notes: set[str],
) -> dict[Row, Label]:
    """In the rows' order. Each failure names its file."""
    graphs, labels = dict[Row, FactorGraph](), dict[Row, Label]()
    for row in rows:
        try:  # A row with an estimate has had its task settled, if only as the file's own.
            graphs[row] = read(row.path, task=row.task if row.task or row.estimate else task)
        except BPNNError as error:
            labels[row] = Label(None, 0.0, str(error))
    notify_once(((row.name, graph) for row, graph in graphs.items()), notes)
    solved = dict(zip(graphs, label(list(graphs.values()), timeout, executor), strict=True))
    if estimate and (hard := [row for row, exact in solved.items() if exact.ln_z is None]):
        estimates = label_by_estimate([graphs[row] for row in hard], timeout, executor)
        for row, found in zip(hard, estimates, strict=True):
            solved[row] = replace(found, seconds=solved[row].seconds + found.seconds)
    labels |= {row: replace(found, failure=f"{row.path}: {found.failure}") for row, found in solved.items()}
    return {row: labels[row] for row in rows}


def _is_better(found: Label, row: Row) -> bool:
    if found.interval is None or row.estimate is None:
        return True
    return found.interval[1] - found.interval[0] < row.estimate.high - row.estimate.low
