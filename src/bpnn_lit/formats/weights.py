"""Literal weights in DIMACS files: Cachet's `w VAR P` and the competition's `c p weight LIT W 0`."""

import decimal
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.dimacs_scan import CACHET_WEIGHT, Scan
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import (
    HASH,
    LETTER_C,
    LOWER_CASE,
    MINUS,
    NEWLINE,
    ln_number_at,
    skip_blanks,
    whole_at,
)
from bpnn_lit.jit import kernel
from bpnn_lit.text import safe_terminal

WEIGHTED = "has literal weights, so Z is a weighted count; --task mc counts without them"
COMPLETED = "gives some variables a weight W for one literal only; the other literal weighs 1 - W"

_MALFORMED, _UNKNOWN_VARIABLE, _NEGATIVE, _OLD_COMPETITION = range(4)
_EXACT = decimal.Context(prec=30, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


@dataclass(frozen=True)
class Weights:
    """`ln_weights` is [variables, 2], false before true. Variables that weigh 1 both ways are left out."""

    variables: ArrayLike = ()
    ln_weights: ArrayLike = ()
    notes: tuple[str, ...] = ()
    stated: bool = False


def read_weights(text: Text, found: Scan, num_variables: int) -> Weights:
    chosen = found.marks >= CACHET_WEIGHT
    positions, cachet = found.mark_positions[chosen], found.marks[chosen] == CACHET_WEIGHT
    if not len(positions):
        return Weights()
    slots, ln_given = np.empty(len(positions), np.int64), np.empty(len(positions))
    unweighted, lengths = np.empty(len(positions), np.bool_), np.empty(len(positions), np.int64)
    line, fault = _read_lines(
        text.content, num_variables, positions, cachet, slots, ln_given, unweighted, lengths
    )
    if line >= 0:
        raise _bad_line(text, positions[line], cachet[line], fault, num_variables)

    # Row v, column s of `table` is the ln weight of variable v in state s; a slot is a flat index into it.
    table = np.full((num_variables, 2), np.nan)
    flat = table.reshape(-1)
    flat[slots] = ln_given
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
        raise text.error(positions[line], f"another line gives variable {slots[line] // 2 + 1} other weights")

    variables = np.flatnonzero(~np.isnan(table[:, 0]) & ((table[:, 0] != 0) | (table[:, 1] != 0)))
    notes = (WEIGHTED,) * bool(len(variables)) + (COMPLETED,) * bool(lone.any())
    return Weights(variables, table[variables], notes, stated=True)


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
    form = "w VARIABLE PROBABILITY" if cachet else "c p weight LITERAL WEIGHT 0"
    causes = {
        _MALFORMED: f"expected '{form}' with a decimal, scientific or a/b number, but found '{found}'",
        _UNKNOWN_VARIABLE: f"a weight for {text.token(position)}, but the variables are 1 to {num_variables}",
        _NEGATIVE: f"negative weights are not supported, and this line has '{found}'",
        _OLD_COMPETITION: "'w LITERAL WEIGHT 0' is the 2020 competition format, which is not supported; "
        "write 'c p weight LITERAL WEIGHT 0', or pass --task mc to count without weights",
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
) -> tuple[int, int]:
    """Fill the last four arrays, a value per line. Returns the first bad line and its fault, or -1."""
    for line in range(len(positions)):
        negated = content[positions[line]] == MINUS
        variable, end = whole_at(content, positions[line] + negated)
        start = skip_blanks(content, end)
        negative = content[start] == MINUS
        ln_weight, end = ln_number_at(content, start + negative)
        if variable < 0 or math.isnan(ln_weight):
            return line, _MALFORMED
        closing, after = whole_at(content, skip_blanks(content, end))
        following = content[skip_blanks(content, after)]
        ends = (following == NEWLINE) | (following == HASH) | (following | LOWER_CASE == LETTER_C)
        if closing > 0 or not ends:
            return line, _MALFORMED
        if cachet[line] and (negated or closing == 0):
            return line, _OLD_COMPETITION
        if not 0 < variable <= num_variables:
            return line, _UNKNOWN_VARIABLE
        unweighted[line] = cachet[line] and negative and ln_weight == 0
        if negative and ln_weight > -math.inf and not unweighted[line]:
            return line, _NEGATIVE
        slots[line], ln_given[line], lengths[line] = 2 * variable - 1 - negated, ln_weight, end - start
    return -1, 0
