"""The run folder: what its files are called, and how each is written and read."""

import csv
import io
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from bpnn_lit.atomic import own_folder, write_atomically
from bpnn_lit.errors import FormatError
from bpnn_lit.model_file import MODEL_FILE
from bpnn_lit.text import plain_cell, safe_cell, safe_config

FORMAT_VERSION = 2

CONFIG = "config.yaml"
METRICS = "metrics.json"
PREDICTIONS = "predictions.csv"
HISTORY = "history.csv"
MODEL = MODEL_FILE
CHECKPOINT = "last.ckpt"
ERROR = "error.txt"
ESTIMATES_PLOT = "estimates.png"
LEARNING_PLOT = "learning_curve.png"
PROPOSAL, TUNING = "proposal", "tuning"  # Folders, with the checkpoint and history of those parts.
EARLIER = ".earlier"

_RUN_FILES = (METRICS, CHECKPOINT, MODEL, PREDICTIONS, HISTORY, ERROR, ESTIMATES_PLOT, LEARNING_PLOT, CONFIG)

Row = dict[str, Any]


def set_aside(folder: Path) -> Path | None:
    """Move an earlier run's files out of the way, so that they are neither lost nor mixed with new ones."""
    present = [name for name in (*_RUN_FILES, PROPOSAL, TUNING) if (folder / name).exists()]
    if not present:
        return None
    places = (own_folder(folder / EARLIER) / str(number) for number in itertools.count(1))
    place = next(place for place in places if not os.path.lexists(place))
    place.mkdir(parents=True)
    for name in present:
        (folder / name).rename(place / name)
    return place


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    """Text is escaped, so that Hydra can load the file without taking a name for an interpolation."""
    stored = _map_text({"format_version": FORMAT_VERSION, **config}, safe_config)
    write_atomically(folder / CONFIG, yaml.safe_dump(stored, sort_keys=False, allow_unicode=True))


def read_config(folder: Path) -> dict[str, Any]:
    return _map_text(_read_versioned(folder / CONFIG, yaml.safe_load), _unescape)


def write_metrics(folder: Path, metrics: Mapping[str, float]) -> None:
    """JSON has no infinity or NaN, so those become null."""
    finite = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
    write_atomically(
        folder / METRICS, json.dumps({"format_version": FORMAT_VERSION, **finite}, indent=2) + "\n"
    )


def read_metrics(folder: Path) -> dict[str, float]:
    stored = _read_versioned(folder / METRICS, json.loads)
    return {key: value if isinstance(value, int | float) else math.nan for key, value in stored.items()}


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """A CSV for spreadsheets, with every column that any row has. NaN is an empty cell."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_atomically(path, text.getvalue())


def read_rows(path: Path, text_columns: Sequence[str] = ()) -> list[Row]:
    """The rows of `write_rows`, as floats except in `text_columns`."""
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            return [
                {
                    key: plain_cell(cell) if key in text_columns else float(cell or "nan")
                    for key, cell in row.items()
                }
                for row in csv.DictReader(stream)
            ]
    except (ValueError, TypeError, csv.Error) as error:
        raise FormatError(f"{path} is damaged: {error}") from None


def check_version(path: Path, stored: Any) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise FormatError(f"{path} is damaged, or was not written by a training run")
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{path} has format version {version}, and this bpnn-lit reads up to {FORMAT_VERSION}; upgrade it"
        )


def _read_versioned(path: Path, parse: Callable[[str], Any]) -> dict[str, Any]:
    try:
        stored = parse(path.read_text(encoding="utf-8"))
    except (ValueError, yaml.YAMLError, RecursionError):
        stored = None
    check_version(path, stored)
    del stored["format_version"]
    return stored


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return safe_cell(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _map_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _map_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_map_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _unescape(text: str) -> str:
    return re.sub(r"(\\*)\\\$\{", lambda match: match[1][: len(match[1]) // 2] + "${", text)


def checkpoint_to_resume(config: Mapping[str, Any]) -> Path | None:
    """None for a new run, and for one that ended before its first checkpoint."""
    path = Path(config["resume"], CHECKPOINT) if config["resume"] else None
    return path if path and path.exists() else None
