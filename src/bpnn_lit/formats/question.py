"""Which count a DIMACS file asks for: with or without weights, and over which variables."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.dimacs_header import Header
from bpnn_lit.formats.dimacs_scan import DIRECTIVE, MAXIMISED, OPTIONAL_SHOW, SHOW, SUPPORT, TYPE, Scan
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import HASH, LETTER_C, LOWER_CASE, NEWLINE, expected, skip_blanks, whole_at
from bpnn_lit.jit import kernel

IGNORED_SUPPORT = "has 'c ind' lines; the count is over all variables, and --task pmc projects it onto those"
IGNORED_PROJECTION = "asks for a projected count; as --task was given, the count is over all variables"
NOTHING_SHOWN = "asks for a projected count but has no 'c p show' line, so the count is 1 or 0"
OTHER_PROJECTION_SIZE = "the third number of its header is not the number of variables that its lines show"

_VARIABLE_LIST = re.compile(rb"(?:[1-9]\d*\s+)*+0\s*")
# A word and then numbers alone. A header in a comment and Arjun's hints do not change the count.
_UNKNOWN_DIRECTIVE = re.compile(
    rb"(?!(?:w?p?cnf|pwcnf|exist|no-touch)\s)[a-z][\w-]*+(?:\s++[-+.]?\d[-+.\de/]*+)++\s*", re.IGNORECASE
)
_OTHER_COUNT = re.compile(r"amc.*|[a-z]{1,3}mc")
_TYPES = {"mc": "mc", "wmc": "wmc", "pmc": "pmc", "pwmc": "pwmc", "wpmc": "pwmc"}


@dataclass(frozen=True)
class Question:
    """The user's task, or else the file's own.

    Attributes:
        weighted: None when neither says, so that it depends on whether the file has weights.
        projected: whether a projection was asked for, be it onto every variable.
        shown: numbered from 0; None for all variables.
    """

    weighted: bool | None
    projected: bool
    shown: NDArray[np.int64] | None
    notes: tuple[str, ...]


def read_question(text: Text, found: Scan, header: Header, task: str | None) -> Question:
    if task is None:
        _refuse_other_questions(text, found)
    stated, variables = _stated_task(text, found, overridden=task is not None), header.variables
    weighted = None if (task or stated) is None else "w" in (task or stated or "")
    states_projection = "p" in (stated or "") or "p" in header.kind
    shows, supports = found.positions(SHOW), found.positions(SUPPORT)
    if task in ("mc", "wmc"):
        try:
            ignored = _listed(text, shows, variables) is not None if len(shows) else states_projection
        except FormatError:  # The lines are not used, so they need not be right.
            ignored = True
        notes = (IGNORED_SUPPORT,) * bool(len(supports)) + (IGNORED_PROJECTION,) * ignored
        return Question(weighted, False, None, notes)
    projected = task is not None or states_projection
    if len(shows):
        shown = _listed(text, shows, variables)
        differs = header.projection_size not in (None, variables if shown is None else len(shown))
        return Question(weighted, projected or shown is not None, shown, (OTHER_PROJECTION_SIZE,) * differs)
    if not projected:
        if len(supports):
            return Question(weighted, False, None, (IGNORED_SUPPORT,))
        differs = stated is None and header.projection_size not in (None, 0, variables)
        return Question(weighted, False, None, (OTHER_PROJECTION_SIZE,) * differs)
    lists = [position for position in supports.tolist() if not text.token(position)[:1].isalpha()]
    if not lists and not states_projection:
        raise FormatError(f"the task is {task}, but there is no 'c p show' or 'c ind' line to project on")
    shown = _listed(text, np.array(lists, np.int64), variables)
    return Question(weighted, True, shown, () if lists else (NOTHING_SHOWN,))


def with_optional(
    text: Text, found: Scan, variables: int, shown: NDArray[np.int64], weighted: ArrayLike
) -> NDArray[np.int64]:
    """`shown`, and the weighted variables of `c p optshow`. Arjun lists there those that the shown define."""
    optional = _listed(text, found.positions(OPTIONAL_SHOW), variables)
    return np.union1d(shown, weighted if optional is None else np.intersect1d(optional, weighted))


def _refuse_other_questions(text: Text, found: Scan) -> None:
    """A comment that could change the answer is never skipped, unless the user says what to count."""
    for position in found.positions(MAXIMISED).tolist():
        if _VARIABLE_LIST.fullmatch(text.line(position)):
            cause = "'c max' asks for Max#SAT, which is not supported; pass --task to count instead"
            raise text.error(position, cause)
    for position in found.positions(DIRECTIVE).tolist():
        if _UNKNOWN_DIRECTIVE.fullmatch(text.line(position)):
            cause = "is not a known directive, and may change the answer; pass --task to count without it"
            raise text.error(position, f"'c p {text.token(position)}' {cause}")
    for position in found.positions(TYPE).tolist():
        if (word := text.token(position).lower()) not in _TYPES and _OTHER_COUNT.fullmatch(word):
            name = "algebraic model counting" if word.startswith("amc") else "this kind of count"
            raise text.error(position, f"{name} ('c t {word}') is not supported")


def _stated_task(text: Text, found: Scan, overridden: bool) -> str | None:
    stated = None
    for position in found.positions(TYPE).tolist():
        word = text.token(position).lower()
        if word in _TYPES:  # Any other 'c t' line is an ordinary comment.
            if not overridden and stated not in (None, _TYPES[word]):
                raise text.error(position, "this 'c t' line contradicts an earlier one; pass --task")
            stated = _TYPES[word]
    return stated


def _listed(text: Text, positions: NDArray[np.int64], variables: int) -> NDArray[np.int64] | None:
    """The variables on these lines, or None if every one is there."""
    is_listed = np.zeros(variables, np.bool_)
    if (fault := _tick_listed(text.content, positions, is_listed)) >= 0:
        raise expected(text, fault, f"a variable from 1 to {variables} to project on, or the closing 0")
    return None if is_listed.all() else np.flatnonzero(is_listed)


@kernel(allocates=False)
def _tick_listed(content: bytes, positions: Any, is_listed: Any) -> int:
    """Returns where a token is not a variable, or -1. A comment may follow a 0."""
    for line in range(len(positions)):
        position, closed = positions[line], False
        while content[position] != NEWLINE:
            if closed and (content[position] == HASH or content[position] | LOWER_CASE == LETTER_C):
                break
            variable, end = whole_at(content, position)
            if not 0 <= variable <= len(is_listed):
                return position
            if variable:
                is_listed[variable - 1] = True
            position, closed = skip_blanks(content, end), variable == 0
    return -1
