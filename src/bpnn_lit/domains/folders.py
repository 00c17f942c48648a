"""Reading a folder of graph files as a pool."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from bpnn_lit.domains.notices import listed, notify, with_progress
from bpnn_lit.domains.pool import Entry, with_labels
from bpnn_lit.errors import ConfigError
from bpnn_lit.formats import find_graph_files, read
from bpnn_lit.formats.manifest import Row, find_manifest, read_manifest
from bpnn_lit.graph.factor_graph import FactorGraph

Listed = tuple[Row, FactorGraph]


def read_folder(
    root: str | os.PathLike[str],
    families: Sequence[str] | None = None,
    task: str | None = None,
    timeout: float | None = 60,
    workers: int | None = None,
    estimates_within: float = 0.0,
) -> list[Entry]:
    """The usable graphs of a folder, by its manifest or else labelled here. Nothing is written to it.

    Args:
        root: a folder, or a manifest file.
        task: "mc" or "wmc", for files whose task no manifest gives.
        estimates_within: a manifest's estimates are used if their intervals are narrower than ± this.
    """
    root = existing(root)
    has_manifest, rows = _has_manifest(root), _rows_of(root, strict=True)
    folder = root.parent if root.is_file() else root
    if families:
        known = sorted({family_of(row, folder) for row in rows})
        for family in families:
            if family not in known:
                raise ConfigError(f"{root} has no family {family!r}; it has {listed(known, 30)}")
        rows = [row for row in rows if family_of(row, folder) in families]
    if has_manifest:
        rows = _usable(rows, estimates_within)
    if task and (other := next((row for row in rows if row.task not in (None, task)), None)):
        raise ConfigError(
            f"the task is {task}, but the manifest's label for {other.name} is for {other.task}"
        )
    entries = [
        Entry(
            read(row.path, task=row.task or task),
            row.name,
            family_of(row, folder),
            row.estimate.ln_z if row.estimate else row.ln_z,
            row.split,
            row.seconds,
            row.estimate and (row.estimate.low, row.estimate.high),
        )
        for row in with_progress(rows, "Reading", len(rows))
    ]
    for entry in entries:  # Before any time goes into labels.
        entry.graph.refuse_projection(f"training on {entry.name}")
    notify_once(((entry.name, entry.graph) for entry in entries), set())
    return entries if has_manifest else with_labels(entries, timeout, workers)


def _usable(rows: Sequence[Row], estimates_within: float) -> list[Row]:
    kept, left_out = [], defaultdict(list)
    for row in rows:
        if row.trainable or (row.estimate and row.estimate.half_width < estimates_within):
            kept.append(row)
        elif row.estimate:
            left_out[f"is an estimate that is not within ±{estimates_within:g}"].append(row.name)
        else:
            left_out["is empty or -inf"].append(row.name)
    for reason, names in left_out.items():
        notify(f"left out {len(names)} of {len(rows)} rows whose ln_z {reason}: {listed(names)}")
    return kept


def existing(folder: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(folder))
    if not os.path.exists(path):
        raise ConfigError(f"the folder {path} does not exist")
    return path


def graphs_of(roots: str | Sequence[str] | None, task: str | None = None) -> list[Listed]:
    """The files of a folder or of several, by their manifests if they have any. They need no labels."""
    paths = (
        []
        if roots is None
        else [roots]
        if isinstance(roots, str) or not isinstance(roots, Sequence)
        else roots
    )
    rows = [row for path in paths for row in _rows_of(existing(str(path)), strict=False)]
    graphs = [
        (row, read(row.path, task=row.task or task)) for row in with_progress(rows, "Reading", len(rows))
    ]
    notify_once(((row.name, graph) for row, graph in graphs), set())
    return graphs


def _has_manifest(root: Path) -> bool:
    return root.is_file() or find_manifest(root) is not None


def _rows_of(root: Path, strict: bool) -> list[Row]:
    if not (rows := manifest_rows(root, strict) if _has_manifest(root) else file_rows(root)):
        raise ConfigError(f"{root} {'lists' if _has_manifest(root) else 'holds'} no graph files")
    return rows


def manifest_rows(root: Path, strict: bool) -> list[Row]:
    manifest = read_manifest(root, strict=strict)
    for note in manifest.notes:
        notify(note)
    return list(manifest.rows)


def file_rows(root: Path) -> list[Row]:
    return [
        Row(path, path.relative_to(root).as_posix(), None, None, None, None, None, 0)
        for path in find_graph_files(root)
    ]


def family_of(row: Row, folder: Path) -> str:
    """Without a stated family, the first subfolder; for a file at the top, the folder's own name."""
    first, *rest = Path(row.name).parts
    return row.family or (first if rest and first not in ("..", os.sep) else folder.resolve().name)


def notify_once(graphs: Iterable[tuple[str, FactorGraph]], seen: set[str]) -> None:
    """Each of the readers' notes that is not in `seen`, with the files that it is about."""
    files = defaultdict(list)
    for name, graph in graphs:
        for note in graph.notes:
            files[note].append(name)
    for note in files:
        if note not in seen:
            notify(f"{listed(files[note], 1)}: {note}")
    seen.update(files)
