"""CSV as spreadsheets save it, kept whole so that it can be written back in the same dialect."""

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.source import refuse_containers, wide_encoding
from bpnn_lit.text import safe_terminal

_MARK = "\N{BYTE ORDER MARK}"
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
# Western first, as the choice when nothing tells them apart; UTF-8 last, for file names that are not text.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("mac_roman", "cp850", "cp437", "cp866", "cp932", "gbk", "cp949", "big5", "utf-8"),
)
_POINT_NUMBER = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SWAP_SEPARATORS = str.maketrans(".,", ",.")


@dataclass
class Sheet:
    """Every row of a file, titles and empty rows included. `lines[r]` is the line where row r starts."""

    rows: list[list[str]]
    lines: list[int]
    header: int = 0
    delimiter: str = ","
    encoding: str = "utf-8"
    mark: str = ""
    newline: str = "\n"
    guessed_encoding: bool = False

    def column(self, name: str) -> int | None:
        found = [index for index, cell in enumerate(self.rows[self.header]) if _is_named(cell, name)]
        if len(found) > 1:
            raise FormatError(f"line {self.lines[self.header]}: there are two columns named {name}")
        return found[0] if found else None

    def cells(self, name: str) -> list[str]:
        """A column, trimmed, for every row; empty in the header and above, or if there is no such column."""
        column = self.column(name)
        return [
            row[column].strip() if column is not None and column < len(row) and index > self.header else ""
            for index, row in enumerate(self.rows)
        ]

    def set_cell(self, row: int, name: str, cell: str) -> None:
        column = self.column(name)
        if column is None:
            column = max(map(len, self.rows[self.header :]))
            self.rows[self.header] += [""] * (column - len(self.rows[self.header])) + [name]
        self.rows[row] += [""] * (len(self.rows[self.header]) - len(self.rows[row]))
        self.rows[row][column] = cell

    def encode(self) -> bytes:
        stream = io.StringIO()
        # The writer quotes a carriage return only if it is part of the line end.
        newline = "\r\n" if any("\r" in cell for row in self.rows for cell in row) else self.newline
        csv.writer(stream, delimiter=self.delimiter, lineterminator=newline).writerows(self.rows)
        return (self.mark + stream.getvalue()).encode(self.encoding, "surrogateescape")


def readings(content: bytes, key: str) -> Iterator[Sheet]:
    """The sheet whose header has the column `key`: one reading, or one per code page if it is not Unicode."""
    refuse_containers(content)
    encoding = wide_encoding(content) or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FormatError(f"byte {error.start} is not valid {encoding}; the file is damaged") from None
        for page in ("utf-8",) if content.startswith(codecs.BOM_UTF8) else _CODE_PAGES:
            yield _split(content.decode(page, "surrogateescape"), key, page, guessed=True)
    else:
        yield _split(text, key, encoding, guessed=False)


def _is_named(cell: str, name: str) -> bool:
    return re.sub(r"[\s_()\ufeff-]", "", cell).casefold() == name.replace("_", "")


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    padded = f'{delimiter} "' in text  # Otherwise a cell's leading space is the user's, and is kept.
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded, strict=strict
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(f"line {line}: the row is not valid CSV ({error}); check its quotes") from None


def _split(text: str, key: str, encoding: str, guessed: bool) -> Sheet:
    body = text.removeprefix(_MARK)
    if not body.strip():
        raise FormatError("the file is empty")
    headers = [
        (sum(map(bool, row)), -index, -order)
        for order, delimiter in enumerate(_DELIMITERS)
        for index, (_, row) in enumerate(itertools.islice(_rows(body, delimiter, False), _HEADER_WITHIN))
        if any(_is_named(cell, key) for cell in row)
    ]
    if not headers:
        first = safe_terminal(body.strip().partition("\n")[0].strip()[:80])
        raise FormatError(f"no header row has a column named {key}; the file starts with '{first}'")
    _, header, order = max(headers, key=lambda found: (found[0] > 1, *found[1:]))
    numbered = list(_rows(body, _DELIMITERS[-order], True))
    return Sheet(
        [row for _, row in numbered],
        [line for line, _ in numbered],
        -header,
        _DELIMITERS[-order],
        encoding,
        _MARK * text.startswith(_MARK),
        "\r\n" if "\r" in body else "\n",
        guessed,
    )


class Numbers:
    """A sheet's numbers. The clear ones settle whether 1,234 and 1.234 are thousands or decimals."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        plain = list(map(_plain, cells))
        unclear = "".join(filter(_EITHER_WAY.fullmatch, plain))
        clear = [cell for cell in plain if not _EITHER_WAY.fullmatch(cell)]
        points = any("." in cell and _POINT_NUMBER.fullmatch(cell) for cell in clear)
        commas = any(
            "," in cell and _POINT_NUMBER.fullmatch(cell.translate(_SWAP_SEPARATORS)) for cell in clear
        )
        # With no clear number, 1.234 suggests decimal points, and 1,234 between semicolons decimal commas.
        self.has_commas = commas or ("," in unclear and delimiter == ";" and not points)
        has_points = points or ("." in unclear and not commas)
        self.uses_commas = not has_points and (commas or delimiter == ";")

    def read(self, cell: str) -> float:
        """Raises ValueError, with the cause, unless `cell` is a finite number or minus infinity."""
        plain = _plain(cell)
        if plain in ("-inf", "-infinity", "-∞"):
            return -math.inf
        if _EITHER_WAY.fullmatch(plain):
            if self.has_commas if "." in plain else not self.uses_commas:
                raise ValueError("could be decimals or thousands; write it without a thousands separator")
            return float(plain.replace(",", "."))
        for spelling in (plain, plain.translate(_SWAP_SEPARATORS)):
            if _POINT_NUMBER.fullmatch(spelling) and math.isfinite(value := float(spelling.replace(",", ""))):
                return value
        if plain.startswith("#"):
            raise ValueError(
                "is a spreadsheet's error; where it stands for -inf, type '-inf with the apostrophe"
            )
        raise ValueError("is not a number; leave the cell empty if the value is unknown")

    def write(self, value: float) -> str:
        cell = repr(float(value))
        cell += "0" * bool(_EITHER_WAY.fullmatch(cell))
        return cell.replace(".", ",") if self.uses_commas else cell


def _plain(cell: str) -> str:
    """Without grouping spaces, and the apostrophe or equals sign that a spreadsheet puts before a minus."""
    grouped = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", cell)
    return grouped.lstrip("'=").replace("\N{MINUS SIGN}", "-").lower()
