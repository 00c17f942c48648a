"""Folders of graph files: reading one as a pool, and writing its manifest."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bpnn_lit.domains.labels import label, labelling_executor
from bpnn_lit.domains.notices import listed, notify, with_progress
from bpnn_lit.domains.pool import Entry, with_labels
from bpnn_lit.domains.settings import check_choice
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.formats import find_graph_files, read
from bpnn_lit.formats.manifest import Row, find_manifest, read_manifest, update_manifest
from bpnn_lit.formats.problem import TASKS
from bpnn_lit.graph.factor_graph import FactorGraph

# Files are read, labelled and written down in rounds, which bounds memory. Each round waits for its slowest.
_FILES_AT_ONCE, _FILES_PER_SLOT = 256, 8


def read_folder(
    root: str | os.PathLike[str],
    families: Sequence[str] | None = None,
    task: str | None = None,
    timeout: float | None = 60,
    workers: int | None = None,
) -> list[Entry]:
    """The usable graphs of a folder, by its manifest or else labelled here. Nothing is written to it.

    Args:
        root: a folder, or a manifest file.
        task: "mc" or "wmc", for files whose task no manifest gives.
    """
    root = _existing(root)
    has_manifest = root.is_file() or find_manifest(root) is not None
    rows = _manifest_rows(root, strict=True) if has_manifest else _file_rows(root)
    if not rows:
        raise ConfigError(f"{root} {'lists' if has_manifest else 'holds'} no graph files")
    folder = root.parent if root.is_file() else root
    if families:
        known = sorted({_family(row, folder) for row in rows})
        for family in families:
            if family not in known:
                raise ConfigError(f"{root} has no family {family!r}; it has {listed(known, 30)}")
        rows = [row for row in rows if _family(row, folder) in families]
    if has_manifest and (unusable := [row.name for row in rows if not row.trainable]):
        notify(
            f"left out {len(unusable)} of {len(rows)} rows whose ln_z is empty or -inf: {listed(unusable)}"
        )
        rows = [row for row in rows if row.trainable]
    if task and (other := next((row for row in rows if row.task not in (None, task)), None)):
        raise ConfigError(
            f"the task is {task}, but the manifest's label for {other.name} is for {other.task}"
        )
    entries = [
        Entry(
            read(row.path, task=row.task or task),
            row.name,
            _family(row, folder),
            row.ln_z,
            row.split,
            row.seconds,
        )
        for row in with_progress(rows, "Reading", len(rows))
    ]
    for entry in entries:  # Before any time goes into labels.
        entry.graph.refuse_projection(f"training on {entry.name}")
    _notify_once(((entry.name, entry.graph) for entry in entries), set())
    return entries if has_manifest else with_labels(entries, timeout, workers)


@dataclass(frozen=True)
class FolderLabels:
    """What `label_folder` did: rows labelled now, rows that had a label, and a message per failure."""

    manifest: Path
    labelled: int
    kept: int
    failed: list[str]


def label_folder(
    folder: str | os.PathLike[str],
    task: str | None = None,
    timeout: float | None = 60,
    workers: int | None = None,
    scheduler: str | None = None,
) -> FolderLabels:
    """Give each graph file under `folder` a manifest row with its exact ln Z. Filled cells are not changed.

    A file that cannot be read or solved gets a row with no label, and the rest go on.
    """
    root = _existing(folder)
    if not root.is_dir():
        raise ConfigError(f"{root} is a file; give the folder to label")
    check_choice("the task", task, (None, *TASKS))
    rows = _manifest_rows(root, strict=False) if find_manifest(root) else []
    named = {row.name for row in rows}
    rows += [row for row in _file_rows(root) if row.name not in named]
    if not rows:
        raise ConfigError(f"{root} holds no graph files")
    todo, failed = [row for row in rows if row.ln_z is None], []
    manifest, notes = find_manifest(root) or root, set[str]()
    waiting = todo
    with closing(labelling_executor(workers, scheduler)) as executor:
        while waiting:
            size = max(_FILES_AT_ONCE, _FILES_PER_SLOT * executor.slots)
            now, waiting = waiting[:size], waiting[size:]
            cells: dict[str, dict[str, float | str | None]] = {}
            graphs: dict[Row, FactorGraph] = {}
            for row in now:
                cells[row.name] = {"family": None if row.name in named else _family(row, root)}
                try:
                    graphs[row] = read(row.path, task=row.task or task)
                except BPNNError as error:
                    failed.append(str(error))
            _notify_once(((row.name, graph) for row, graph in graphs.items()), notes)
            for row, exact in zip(graphs, label(list(graphs.values()), timeout, executor), strict=True):
                if exact.ln_z is None:
                    failed.append(f"{row.path}: {exact.failure}")
                    continue
                cells[row.name] |= {
                    "ln_z": float(exact.ln_z),
                    "task": None if row.task else task,
                    "seconds": round(exact.seconds, 4) if row.seconds is None else None,
                }
            manifest = update_manifest(root, cells)
    return FolderLabels(manifest, len(todo) - len(failed), len(rows) - len(todo), failed)


def _existing(folder: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(folder))
    if not os.path.exists(path):
        raise ConfigError(f"the folder {path} does not exist")
    return path


def _manifest_rows(root: Path, strict: bool) -> list[Row]:
    manifest = read_manifest(root, strict=strict)
    for note in manifest.notes:
        notify(note)
    return list(manifest.rows)


def _file_rows(root: Path) -> list[Row]:
    return [
        Row(path, path.relative_to(root).as_posix(), None, None, None, None, None, 0)
        for path in find_graph_files(root)
    ]


def _family(row: Row, folder: Path) -> str:
    """Without a stated family, the first subfolder; for a file at the top, the folder's own name."""
    first, *rest = Path(row.name).parts
    return row.family or (first if rest and first not in ("..", os.sep) else folder.resolve().name)


def _notify_once(graphs: Iterable[tuple[str, FactorGraph]], seen: set[str]) -> None:
    """Each of the readers' notes that is not in `seen`, with the files that it is about."""
    files = defaultdict(list)
    for name, graph in graphs:
        for note in graph.notes:
            files[note].append(name)
    for note in files:
        if note not in seen:
            notify(f"{listed(files[note], 1)}: {note}")
    seen.update(files)
