"""DIMACS CNF, with XOR clauses, weights and the directives of the Model Counting Competition."""

import re

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.errors import FormatError
from bpnn_lit.formats import relatives
from bpnn_lit.formats.dimacs_scan import HEADER, MAXIMISED, SHOW, SUPPORT, TYPE, WEIGHT_LIST, Scan, scan
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import HUGE, expected
from bpnn_lit.formats.weights import Weights, read_weights
from bpnn_lit.graph.factor_graph import FactorGraph

# Notes hold no numbers, so that a command can print each once for all of its files.
FEWER_CLAUSES = "holds fewer clauses than its header states; it may be cut short"
MORE_CLAUSES = "holds more clauses than its header states; all of them were read"
REPEATED_HEADER = "repeats its header"
NO_FINAL_ZERO = "its last clause has no closing 0"
IGNORED_SUPPORT = "has 'c ind' lines; the count is over all variables, and is not projected onto those"
IGNORED_PROJECTION = "asks for a projected count; as --task was given, the count is over all variables"

_HEADER = re.compile(rb"cnf\s+\+?(\d+)\s+\+?(\d+)\s*(?:\s[c#].*)?", re.IGNORECASE)
_VARIABLE_LIST = re.compile(rb"(?:[1-9]\d*\s+)*+0\s*")
_NUMBER_LIST = re.compile(rb"[\d.][\d.eE+\s-]*")
_TYPES = {b"mc": "mc", b"wmc": "wmc", b"pmc": "mc", b"pwmc": "wmc", b"wpmc": "wmc"}
_PROJECTED = (
    "asks for a projected count, which is not a partition function; "
    "pass --task mc or --task wmc to count over all variables instead"
)
_MAX_SHARP_SAT = "'c max' asks for Max#SAT, which is not supported; pass --task to count over all variables"
_MINI_C2D = (
    "'c weights' is miniC2D's list of weights, which is not supported; "
    "write 'c p weight LITERAL WEIGHT 0' lines, or pass --task mc to count without weights"
)


def parse(text: Text, task: str | None = None) -> Problem:
    found, notes = scan(text), list[str]()
    present = np.bincount(found.marks, minlength=SUPPORT + 1).tolist()
    header = _header(text, found) if present[HEADER] else None
    if found.fault >= 0:
        raise _unknown_token(text, found.fault)
    if header is None:
        raise text.error(0, "there is no 'p cnf VARIABLES CLAUSES' header")
    variables, stated_clauses = header
    if found.highest_variable > variables:
        position = scan(text, variables).fault
        name = text.token(position).lstrip("+-")
        raise text.error(position, f"variable {name} is above the {variables} that the header declares")
    notes += _check_length(text, found, stated_clauses)
    notes += [REPEATED_HEADER] * (present[HEADER] > 1) + [IGNORED_SUPPORT] * (present[SUPPORT] > 0)
    if present[MAXIMISED] and task is None:
        _refuse_directive(text, found.positions(MAXIMISED), _VARIABLE_LIST, _MAX_SHARP_SAT)
    if present[TYPE] or present[SHOW]:
        task = _settle_task(text, found, variables, task, notes)
    if present[WEIGHT_LIST] and task != "mc":
        _refuse_directive(text, found.positions(WEIGHT_LIST), _NUMBER_LIST, _MINI_C2D)
    weights = Weights() if task == "mc" else read_weights(text, found, variables)
    graph = FactorGraph.from_literals(
        variables,
        found.literals,
        found.offsets,
        is_xor=found.is_xor,
        weighted_variables=weights.variables,
        ln_weights=weights.ln_weights,
        notes=(*notes, *weights.notes),
    )
    task = task or ("wmc" if weights.stated else "mc")
    return Problem(graph, range(1, variables + 1), task, task == "wmc" and -np.inf in graph.ln_tables)


def _header(text: Text, found: Scan) -> tuple[int, int]:
    variables, clauses = -1, 0
    for position in found.positions(HEADER).tolist():
        match = _HEADER.fullmatch(text.line(position))
        if match is None:
            raise text.error(position, relatives.header_fault(text.line(position)))
        if variables not in (-1, _whole(match[1])):
            raise text.error(
                position, f"this header disagrees with the first, which has {variables} variables"
            )
        variables, clauses = _whole(match[1]), max(clauses, _whole(match[2]))
        limits.check("variables", variables)
    return variables, clauses


def _whole(digits: bytes) -> int:
    significant = digits.lstrip(b"0") or b"0"
    return int(significant) if len(significant) < 19 else HUGE


def _unknown_token(text: Text, position: int) -> FormatError:
    token = text.token(position)
    if relative := relatives.by_dimacs_line(token):
        return text.error(position, relative)
    if token[0] in "xX":
        return text.error(position, "an XOR clause starts before the clause in front of it has its closing 0")
    return expected(text, position, "a literal or 0")


def _check_length(text: Text, found: Scan, stated: int) -> list[str]:
    clauses = len(found.is_xor)
    if found.unfinished >= 0 and clauses < stated:
        raise text.error(
            found.unfinished,
            f"the file ends inside clause {clauses} of the {stated} that it states; it may be cut short",
        )
    notes = [NO_FINAL_ZERO] if found.unfinished >= 0 else []
    return notes if clauses == stated else [*notes, FEWER_CLAUSES if clauses < stated else MORE_CLAUSES]


def _refuse_directive(text: Text, positions: NDArray[np.int64], form: re.Pattern[bytes], cause: str) -> None:
    """Other tools put directives in comments. A line of any other form is an ordinary comment."""
    for position in positions.tolist():
        if form.fullmatch(text.line(position)):
            raise text.error(position, cause)


def _settle_task(text: Text, found: Scan, variables: int, task: str | None, notes: list[str]) -> str | None:
    """The user's task, or else the file's own, which must be a partition function."""
    stated, projection = None, None
    for position in found.positions(TYPE).tolist():
        word = text.token(position).lower().encode()
        if task is None and word.startswith(b"amc"):
            raise text.error(position, "algebraic model counting ('c t amc') is not supported")
        if word in _TYPES:  # Any other 'c t' line is an ordinary comment.
            if task is None and stated not in (None, _TYPES[word]):
                raise text.error(position, "this 'c t' line contradicts an earlier one; pass --task")
            stated = _TYPES[word]
            projection = (position, f"'c t {word.decode()}'") if b"p" in word else projection
    if len(shows := found.positions(SHOW).tolist()):
        projection = None if _lists_all(text, shows, variables) else projection or (shows[0], "'c p show'")
    if projection and task is None:
        raise text.error(projection[0], f"{projection[1]} {_PROJECTED}")
    notes += [IGNORED_PROJECTION] if projection else []
    return task or stated


def _lists_all(text: Text, positions: list[int], variables: int) -> bool:
    listed = set(b" ".join(map(text.line, positions)).split()) - {b"0"}
    return len(listed) == variables and all(
        word.isdigit() and word[0] != ord("0") and _whole(word) <= variables for word in listed
    )
