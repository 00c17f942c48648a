"""manifest.csv: the files of a data folder, with their ln Z, family and split."""

import math
import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import FormatError
from bpnn_lit.formats.problem import TASKS
from bpnn_lit.formats.source import StrPath, naming, read_bytes
from bpnn_lit.formats.spreadsheet import Numbers, Sheet, readings
from bpnn_lit.text import plain_cell, safe_cell, safe_terminal

MANIFEST_NAME = "manifest.csv"
# A row with no manifest_version is of version 1, so that one can be typed by hand. Version 2 adds estimates.
# Only their rows are marked 2, which makes a reader of version 1 refuse them and not take them for exact.
MANIFEST_VERSION = 2
Cells = dict[str, float | str | None]

_SPLITS = {"train": "train", "training": "train", "test": "test", "testing": "test"} | dict.fromkeys(
    ("val", "valid", "validation"), "val"
)
_COLUMNS = ("path", "ln_z", "family", "split", "task", "seconds", "manifest_version")
_ESTIMATE_COLUMNS = ("ln_z_kind", "interval_low", "interval_high")


class Estimated(NamedTuple):
    """ln Z and its 90% interval, whose ends may be infinite."""

    ln_z: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Row:
    """One file. Empty cells are None. `path` includes the folder; `name` is relative to it, with slashes.

    `ln_z` is always exact. In a row that is `marked` as an estimate, the same cell goes to `estimate`.
    """

    path: Path
    name: str
    ln_z: float | None
    family: str | None
    split: str | None
    task: str | None
    seconds: float | None
    line: int
    marked: bool = False
    estimate: Estimated | None = None

    @property
    def trainable(self) -> bool:
        return self.ln_z is not None and math.isfinite(self.ln_z)


@dataclass(frozen=True)
class Manifest:
    """`notes` are for the user: repeated rows, rows that were passed over, and a guessed encoding."""

    path: Path
    rows: tuple[Row, ...]
    notes: tuple[str, ...]


def find_manifest(folder: StrPath) -> Path | None:
    """The folder's manifest, in whatever letter case it was saved."""
    with naming(folder):
        names = [name for name in os.listdir(folder) if name.lower() == MANIFEST_NAME]
    return Path(folder, max(names)) if names else None


def read_manifest(folder: StrPath, *, strict: bool = True) -> Manifest:
    """Read the manifest of a folder, or a manifest file of any name.

    Args:
        strict: without it, as when labelling, the ln_z column may be absent and a row whose file is
            missing is left out with a note.
    """
    path = _locate(folder)
    with naming(path):
        sheet = _load(path)
        if strict and sheet.column("ln_z") is None:
            raise FormatError("there is no ln_z column; 'bpnn label' on the folder adds it")
        rows, notes = _parse(sheet, path.parent)
        rows = _without_repeats(rows, notes)
        missing = [row for row in rows if not os.path.isfile(row.path)]
        if missing:
            others = f" (and {len(missing) - 1} more of the listed files)" * (len(missing) > 1)
            notes.append(
                f"line {missing[0].line}: the file '{safe_terminal(missing[0].name)}' is missing{others}"
            )
            if strict:
                raise FormatError(notes[-1])
    absent = {row.line for row in missing}
    kept = tuple(row for row in rows if row.line not in absent)
    return Manifest(path, kept, tuple(f"{safe_terminal(path)}: {note}" for note in notes))


def update_manifest(folder: StrPath, updates: Mapping[str, Mapping[str, float | str | None]]) -> Path:
    """Set cells of a folder's manifest, creating it if need be, in one atomic write.

    Every other cell, row and column stays, as do the file's encoding, delimiter and decimal separator.

    Args:
        updates: for each file, by its path relative to `folder`, the new value of some columns. A file
            with no row gets one. None leaves a cell as it is.
    """
    path = _locate(folder)
    with naming(path):
        sheet = _load(path) if path.exists() else Sheet([["path", "ln_z"]], [1])
        numbers, places = _numbers(sheet), dict[str, list[int]]()
        for index, cell in enumerate(sheet.cells("path")):
            if cell:
                places.setdefault(_name(cell, path.parent), []).append(index)
        for name, values in updates.items():
            if os.path.normpath(name) not in places:
                sheet.rows.append([])
                places[os.path.normpath(name)] = [len(sheet.rows) - 1]
                # The same path, in a spelling that is neither a formula nor trimmed.
                guarded = name if name[0].isalnum() or name[0] in "./_" else f"./{name}"
                sheet.set_cell(len(sheet.rows) - 1, "path", guarded)
            for column, value in values.items():
                for index in places[os.path.normpath(name)] if value is not None else ():
                    cell = numbers.write(value) if isinstance(value, float) else safe_cell(value)
                    sheet.set_cell(index, column, cell)
        try:
            content = sheet.encode()
        except UnicodeEncodeError:
            # The code page was a guess, so text that is converted from it may be garbled: keep the original.
            write_atomically(path.with_name(f"{path.name}.before-utf8"), read_bytes(path))
            content = replace(sheet, encoding="utf-8", mark="\N{BYTE ORDER MARK}").encode()
        write_atomically(path, content)
    return path


def label_cells(row: Row, ln_z: float, interval: tuple[float, float] | None) -> Cells:
    """For `update_manifest`: an exact label, or with `interval` an estimate. Infinite ends stay empty."""
    if interval is None and not row.marked:
        return {"ln_z": ln_z}
    low, high = (float(end) if math.isfinite(end) else "" for end in interval or (math.inf, math.inf))
    kind, version = ("estimate", MANIFEST_VERSION) if interval else ("exact", 1)
    marks: Cells = dict(zip(_ESTIMATE_COLUMNS, (kind, low, high), strict=True))
    return {"ln_z": ln_z, **marks, "manifest_version": str(version)}


def _locate(folder: StrPath) -> Path:
    return Path(folder) if os.path.isfile(folder) else find_manifest(folder) or Path(folder, MANIFEST_NAME)


def _load(path: Path) -> Sheet:
    """Of the possible code pages, the first under which the most listed files exist."""
    best, fewest = None, math.inf
    for sheet in readings(read_bytes(path), "path"):
        cells = [cell for cell in sheet.cells("path") if sheet.guessed_encoding and not cell.isascii()]
        missing = sum(not os.path.isfile(path.parent / _name(cell, path.parent)) for cell in cells)
        if missing < fewest:
            best, fewest = sheet, missing
        if not missing:
            break
    assert best is not None
    return best


def _name(cell: str, folder: Path) -> str:
    """The path that a cell means. macOS spells accents in two code points, and Windows uses backslashes."""
    slashed = cell.replace("\\", "/")
    spellings = [cell, slashed, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    if len(set(spellings)) > 1:
        cell = next((name for name in spellings if os.path.isfile(folder / name)), slashed)
    return os.path.normpath(cell)


def _numbers(sheet: Sheet) -> Numbers:
    return Numbers(sheet.cells("ln_z") + sheet.cells("seconds"), sheet.delimiter)


def _parse(sheet: Sheet, folder: Path) -> tuple[list[Row], list[str]]:
    rows, notes, numbers, header = [], [], _numbers(sheet), sheet.rows[sheet.header]
    columns = {name: sheet.cells(name) for name in _COLUMNS + _ESTIMATE_COLUMNS}
    for index in range(sheet.header + 1, len(sheet.rows)):
        row, line = sheet.rows[index], sheet.lines[index]
        if any(cell.strip() for cell in row[len(header) :]):
            raise FormatError(
                f"line {line}: there are {len(row)} cells under {len(header)} column names; "
                f"a cell that holds {sheet.delimiter!r}, such as a number with a decimal comma, needs quotes"
            )
        # Joined manifests repeat their header, without the columns that were added since.
        is_header = all(cell.strip() in ("", name.strip()) for cell, name in zip(row, header, strict=False))
        if columns["path"][index] and not is_header:
            rows.append(_row({name: cells[index] for name, cells in columns.items()}, folder, line, numbers))
        elif any(cell.strip() for cell in row):
            notes.append(f"line {line}: passed over, as it names no file")
    if sheet.guessed_encoding:
        notes.append(f"it is not Unicode and was read as {sheet.encoding}; save it as UTF-8 to be sure")
    return rows, notes


def _row(cells: Mapping[str, str], folder: Path, line: int, numbers: Numbers) -> Row:
    def refuse(column: str, cause: str) -> FormatError:
        return FormatError(f"line {line}: {column} '{safe_terminal(cells[column][:80])}' {cause}")

    def number(column: str) -> float | None:
        try:
            return numbers.read(cells[column]) if cells[column] else None
        except ValueError as error:
            raise refuse(column, str(error)) from None

    split, task, seconds = cells["split"].lower(), cells["task"].lower(), number("seconds")
    version, kind = number("manifest_version"), cells["ln_z_kind"].lower()
    if version not in (None, 1, MANIFEST_VERSION):
        raise refuse("manifest_version", f"is not 1 or {MANIFEST_VERSION}; a newer bpnn-lit may read it")
    if version == MANIFEST_VERSION and kind not in ("exact", "estimate"):
        raise refuse("ln_z_kind", "must be exact or estimate")
    if split and split not in _SPLITS:
        raise refuse("split", "must be train, val, test or empty")
    if task and task not in TASKS:
        raise refuse("task", "must be mc, wmc, pmc, pwmc or empty")
    if seconds is not None and seconds < 0:
        raise refuse("seconds", "is negative")
    name, family = _name(cells["path"], folder), plain_cell(cells["family"]) or None
    row = Row(folder / name, name, number("ln_z"), family, _SPLITS.get(split), task or None, seconds, line)
    if kind != "estimate":
        return row
    if row.ln_z is None:
        return replace(row, marked=True)
    low, high = number("interval_low"), number("interval_high")
    estimate = Estimated(row.ln_z, -math.inf if low is None else low, math.inf if high is None else high)
    if row.ln_z == -math.inf or not estimate.low <= row.ln_z <= estimate.high:
        raise refuse("ln_z", "is an estimate, so it must be finite and lie within its interval")
    return replace(row, ln_z=None, marked=True, estimate=estimate)


def _without_repeats(rows: list[Row], notes: list[str]) -> list[Row]:
    """An exact repeat is dropped, and a contradiction is an error."""
    first: dict[str, Row] = {}
    for row in rows:
        earlier = first.setdefault(row.name, row)
        if earlier is not row:
            repeat = f"line {row.line}: '{safe_terminal(row.name)}' is repeated from line {earlier.line}"
            for column in ("split", "task", "ln_z", "estimate", "family"):
                if (before := getattr(earlier, column)) != (now := getattr(row, column)):
                    raise FormatError(safe_terminal(f"{repeat} with another {column} ({before}, then {now})"))
            notes.append(f"{repeat}, and is used once")
    return list(first.values())
