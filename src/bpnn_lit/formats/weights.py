"""Literal weights in DIMACS files.

They come as Cachet's `w VAR P`, the competitions' `w LIT W 0` and `c p weight LIT W 0`, and miniC2D's list.
"""

import decimal
import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.dimacs_header import Header
from bpnn_lit.formats.dimacs_scan import CACHET_WEIGHT, WEIGHT_LIST, Scan
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import (
    HASH,
    LETTER_C,
    LOWER_CASE,
    MINUS,
    NEWLINE,
    expected,
    fill_ln_numbers,
    ln_number_at,
    skip_blanks,
    whole_at,
)
from bpnn_lit.jit import kernel
from bpnn_lit.text import safe_terminal

WEIGHTED = "has literal weights, so Z is a weighted count; --task mc counts without them"
COMPLETED = "gives some variables a weight W for one literal only; the other literal weighs 1 - W"
UNLISTED = (
    "has Cachet weights, so its variables with no 'w' line weigh 0.5 each way; "
    "a stored label that took them to weigh 1 is too large, and the file must be labelled again"
)

_MALFORMED, _UNKNOWN_VARIABLE, _NEGATIVE = range(3)
_CLASH = "another line gives variable {} other weights"
_LIST_START = re.compile(rb"[:=]?[ \t]*+(?=[-+]?(?:\.?\d|(?:inf|nan)\s))", re.IGNORECASE)
_EXACT = decimal.Context(prec=30, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


@dataclass(frozen=True)
class Weights:
    """`ln_weights` is [variables, 2], false before true. Variables that weigh 1 both ways are left out."""

    variables: ArrayLike = ()
    ln_weights: ArrayLike = ()
    notes: tuple[str, ...] = ()
    stated: bool = False


def read_weights(text: Text, found: Scan, header: Header) -> Weights:
    num_variables = header.variables
    chosen = found.marks >= CACHET_WEIGHT
    positions, cachet = found.mark_positions[chosen], found.marks[chosen] == CACHET_WEIGHT
    lists = [_LIST_START.match(text.content, start) for start in found.positions(WEIGHT_LIST).tolist()]
    if not len(positions) and not any(lists):  # Without a number, `c weights` starts a remark.
        return Weights()
    slots, ln_given = np.empty(len(positions), np.int64), np.empty(len(positions))
    unweighted, lengths = np.empty(len(positions), np.bool_), np.empty(len(positions), np.int64)
    line, fault, by_literal = _read_lines(
        text.content, num_variables, positions, cachet, slots, ln_given, unweighted, lengths
    )
    if line >= 0:
        raise _bad_line(text, positions[line], cachet[line], fault, num_variables)
    if by_literal or "w" in header.kind:
        if unweighted.any():
            raise _bad_line(text, positions[unweighted.argmax()], True, _NEGATIVE, num_variables)
        cachet[:] = False

    # Row v, column s of `table` is the ln weight of variable v in state s; a slot is a flat index into it.
    table = np.full((num_variables, 2), np.nan)
    flat = table.reshape(-1)
    flat[slots] = ln_given
    for start in filter(None, lists):
        listed = _read_list(text, start.end(), num_variables)
        if (differs := ~np.isnan(table) & ~_same(table, listed)).any():
            raise text.error(start.end(), _CLASH.format(differs.argmax() // 2 + 1))
        table[:] = listed
    lone = ~cachet & np.isnan(flat[slots ^ 1])
    completed = cachet | lone
    ln_other = np.where(unweighted, 0.0, _ln_complements(text, positions, ln_given, lengths, completed))
    bad = (completed & np.isnan(ln_other)) | (lone & ((ln_given == -np.inf) | (ln_other == -np.inf)))
    if bad.any():
        line = int(bad.argmax())
        cause = (
            "a Cachet weight must be from 0 to 1, or -1 for none"
            if cachet[line]
            else "only one literal of this variable has a weight, and it is not strictly between 0 and 1; "
            "give the other literal a weight too"
        )
        raise text.error(positions[line], cause)
    flat[slots[completed] ^ 1] = ln_other[completed]
    clash = ~_same(flat[slots], ln_given) | (completed & ~_same(flat[slots ^ 1], ln_other))
    if clash.any():
        line = int(clash.argmax())
        raise text.error(positions[line], _CLASH.format(slots[line] // 2 + 1))

    unlisted = np.isnan(table[:, 0]) & cachet.any()
    table[unlisted] = math.log(0.5)
    variables = np.flatnonzero(~np.isnan(table[:, 0]) & ((table[:, 0] != 0) | (table[:, 1] != 0)))
    notes = (WEIGHTED,) * bool(len(variables)) + (COMPLETED,) * bool(lone.any())
    return Weights(variables, table[variables], notes + (UNLISTED,) * bool(unlisted.any()), stated=True)


def _read_list(text: Text, position: int, num_variables: int) -> NDArray[np.float64]:
    """[variables, 2] from the weights of 1, -1, 2, -2 and so on, which a closing 0 may follow."""
    ln_weights = np.empty(2 * num_variables + 2)
    count, end = fill_ln_numbers(text.content, position, ln_weights)
    if count < len(ln_weights) and text.content[end] != NEWLINE and text.content[end] not in b"cC#":
        if text.content[end] == MINUS:
            raise text.error(end, f"negative weights are not supported, and this line has {text.token(end)}")
        raise expected(text, end, "a weight in this 'c weights' list")
    if count != 2 * num_variables and (count != 2 * num_variables + 1 or ln_weights[count - 1] > -np.inf):
        stated = "more" if count > 2 * num_variables else count
        raise text.error(
            position, f"'c weights' needs {2 * num_variables} numbers, two a variable, and has {stated}"
        )
    return ln_weights[:-2].reshape(-1, 2)[:, ::-1]


def _same(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (first <= second + 1e-12) & (second <= first + 1e-12)


def _ln_complements(
    text: Text, positions: Any, ln_given: Any, lengths: Any, needed: Any
) -> NDArray[np.float64]:
    """ln(1 - W), or NaN for W above 1. A long number near 1 is worked out from its digits."""
    with np.errstate(all="ignore"):
        ln_rest: NDArray[np.float64] = np.log(-np.expm1(ln_given))
    for line in np.flatnonzero(needed & (np.abs(ln_given) < 1e-6) & (lengths > 8)):
        ln_rest[line] = _exact_ln_complement(text.line(positions[line]).split()[1])
    return ln_rest


@functools.lru_cache(maxsize=64)
def _exact_ln_complement(number: bytes) -> float:
    above, _, below = number.decode().partition("/")
    with decimal.localcontext(_EXACT):
        divisor = decimal.Decimal(below or 1)
        return float(((divisor - decimal.Decimal(above)) / divisor).ln())


def _bad_line(text: Text, position: int, cachet: bool, fault: int, num_variables: int) -> FormatError:
    found = safe_terminal(b" ".join(text.line(position)[:60].split()).decode(errors="replace"))
    form = "w VARIABLE PROBABILITY' or 'w LITERAL WEIGHT 0" if cachet else "c p weight LITERAL WEIGHT 0"
    causes = {
        _MALFORMED: f"expected '{form}' with a decimal, scientific or a/b number, but found '{found}'",
        _UNKNOWN_VARIABLE: f"a weight for {text.token(position)}, but the variables are 1 to {num_variables}",
        _NEGATIVE: f"negative weights are not supported, and this line has '{found}'",
    }
    return text.error(position, causes[fault])


@kernel(allocates=False)
def _read_lines(
    content: bytes,
    num_variables: int,
    positions: Any,
    cachet: Any,
    slots: Any,
    ln_given: Any,
    unweighted: Any,
    lengths: Any,
) -> tuple[int, int, bool]:
    """Fill the last four arrays, a value per line.

    Returns the first bad line or -1, its fault, and whether a negative literal or a closing 0 shows that the
    `w` lines weigh literals, and so are not Cachet's.
    """
    by_literal = False
    for line in range(len(positions)):
        negated = content[positions[line]] == MINUS
        variable, end = whole_at(content, positions[line] + negated)
        start = skip_blanks(content, end)
        negative = content[start] == MINUS
        ln_weight, end = ln_number_at(content, start + negative)
        if variable < 0 or math.isnan(ln_weight):
            return line, _MALFORMED, by_literal
        closing, after = whole_at(content, skip_blanks(content, end))
        following = content[skip_blanks(content, after)]
        ends = (following == NEWLINE) | (following == HASH) | (following | LOWER_CASE == LETTER_C)
        if closing > 0 or not ends:
            return line, _MALFORMED, by_literal
        by_literal |= cachet[line] and (negated or closing == 0)
        if not 0 < variable <= num_variables:
            return line, _UNKNOWN_VARIABLE, by_literal
        unweighted[line] = cachet[line] and negative and ln_weight == 0
        if negative and ln_weight > -math.inf and not unweighted[line]:
            return line, _NEGATIVE, by_literal
        slots[line], ln_given[line], lengths[line] = 2 * variable - 1 - negated, ln_weight, end - start
    return -1, 0, by_literal
