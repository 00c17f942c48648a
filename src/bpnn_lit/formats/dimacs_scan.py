"""One compiled pass over a DIMACS file: it collects the clauses and marks the lines that say more."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import (
    HASH,
    HUGE,
    LETTER_C,
    LOWER_CASE,
    MINUS,
    NEWLINE,
    NINE,
    ZERO,
    is_space,
    line_end,
    skip_blanks,
    whole_at,
)
from bpnn_lit.jit import kernel

UNMARKED, HEADER, TYPE, SHOW, OPTIONAL_SHOW, SUPPORT, MAXIMISED, MULTIPLIER, DIRECTIVE, NAME = range(10)
WEIGHT_LIST, CACHET_WEIGHT, LITERAL_WEIGHT = range(10, 13)  # The highest, so that a comparison finds them.

_PERCENT, _LETTER_X = b"%x"
_C, _P, _T, _W, _VP, _IND, _MAX, _MUST, _SHOW, _OPTSHOW, _WEIGHT, _WEIGHTS = map(
    int.from_bytes, b"c p t w vp ind max must show optshow weight weights".split()
)
_SCANNED_ONCE = 1 << 20


@dataclass(frozen=True)
class Scan:
    """Row r has literals[offsets[r] : offsets[r + 1]]. A marked line's arguments start at its position."""

    literals: NDArray[np.int32]
    offsets: NDArray[np.int64]
    is_xor: NDArray[np.bool_]
    marks: NDArray[np.uint8]
    mark_positions: NDArray[np.int64]
    highest_variable: int
    unfinished: int  # Where a last clause with no 0 starts, or -1.
    fault: int  # Where the token that stopped the scan starts, or -1.

    def positions(self, mark: int) -> NDArray[np.int64]:
        return self.mark_positions[self.marks == mark]


def scan(text: Text, highest_allowed: int = HUGE) -> Scan:
    """A small file gets room for whatever it could hold. A large one is first counted, and checked."""
    size = len(text.content)
    counts = (size // 2 + 1,) * 3 if size <= _SCANNED_ONCE else (0, 0, 0)
    while True:
        literals = np.empty(counts[0], np.int32)
        offsets, is_xor = np.empty(counts[1] + 1, np.int64), np.empty(counts[1], np.bool_)
        marks, positions = np.empty(counts[2], np.uint8), np.empty(counts[2], np.int64)
        edges, rows, marked, *rest = _scan(
            text.content, highest_allowed, literals, offsets, is_xor, marks, positions
        )
        if edges <= counts[0] and rows <= counts[1] and marked <= counts[2]:
            return Scan(
                literals[:edges],
                offsets[: rows + 1],
                is_xor[:rows],
                marks[:marked],
                positions[:marked],
                *rest,
            )
        limits.check("literals", max(edges, marked))
        limits.check("factors", rows)
        counts = (edges, rows, marked)


@kernel(allocates=False)
def _word_at(content: bytes, position: int) -> tuple[int, int]:
    """A token of up to 7 bytes in lower case, packed into an integer, and where the next one starts."""
    word = 0
    while not is_space(content[position]) and word < 1 << 48:
        word = word << 8 | content[position] | LOWER_CASE
        position += 1
    return word, skip_blanks(content, position)


@kernel(allocates=False)
def _classify(content: bytes, position: int) -> tuple[int, int]:
    """The mark for the line at `position` and where its arguments start; -1 if it is not DIMACS."""
    word, after = _word_at(content, position)
    if word == _P:
        return HEADER, after
    if word == _W:
        return CACHET_WEIGHT, after
    if word == _VP:
        return SHOW, after
    if word == _C:
        if ZERO <= content[after] <= NINE:
            return NAME, after
        word, after = _word_at(content, after)
        if word == _T:
            return TYPE, after
        if word == _IND:
            return SUPPORT, after
        if word == _MAX:
            return MAXIMISED, after
        if word == _MUST:
            return MULTIPLIER, after
        if word == _WEIGHTS:
            return WEIGHT_LIST, after
        if word == _P:
            word, arguments = _word_at(content, after)
            if word == _WEIGHT:
                return LITERAL_WEIGHT, arguments
            if word == _SHOW:
                return SHOW, arguments
            return (OPTIONAL_SHOW, arguments) if word == _OPTSHOW else (DIRECTIVE, after)
    is_comment = content[position] | LOWER_CASE == LETTER_C or content[position] == HASH
    return (UNMARKED if is_comment else -1), after


@kernel(allocates=False)
def _scan(
    content: bytes, highest_allowed: int, literals: Any, offsets: Any, is_xor: Any, marks: Any, positions: Any
) -> tuple[int, ...]:
    """Counts everything, and stores as much as the arrays have room for."""
    position = edges = rows = marked = highest = offsets[0] = 0
    opened = fault = -1
    starts_line, in_xor = True, False
    while position < len(content):
        byte = content[position]
        if is_space(byte):
            starts_line |= byte == NEWLINE
            position += 1
            continue
        variable, end = whole_at(content, position + (byte == MINUS))
        if 0 < variable <= highest_allowed:
            if edges < len(literals):
                literals[edges] = (-variable if byte == MINUS else variable) if variable < 2**31 else 0
            edges += 1
            highest = variable if variable > highest else highest
            opened = position if opened < 0 else opened
        elif variable == 0 and byte != MINUS:
            if rows < len(is_xor):
                offsets[rows + 1], is_xor[rows] = edges, in_xor
            rows += 1
            opened, in_xor = -1, False
        elif byte == _PERCENT:
            break
        elif byte | LOWER_CASE == _LETTER_X and opened < 0:
            opened, in_xor, end = position, True, position + 1
        else:
            mark, arguments = _classify(content, position)
            if mark < 0 or (opened >= 0 and not starts_line):
                fault = position
                break
            if mark != UNMARKED and (starts_line or mark != NAME):
                if marked < len(marks):
                    marks[marked], positions[marked] = mark, arguments
                marked += 1
            end = line_end(content, arguments)
        position, starts_line = end, False
    if opened >= 0:
        if rows < len(is_xor):
            offsets[rows + 1], is_xor[rows] = edges, in_xor
        rows += 1
    return edges, rows, marked, highest, opened, fault
