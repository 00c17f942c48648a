"""DIMACS CNF, with XOR clauses, weights and the directives of the Model Counting Competition."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.errors import FormatError
from bpnn_lit.formats import relatives
from bpnn_lit.formats.dimacs_scan import CACHET_WEIGHT, HEADER, MAXIMISED, MULTIPLIER, WEIGHT_LIST, Scan, scan
from bpnn_lit.formats.multiplier import multiplied
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.question import IGNORED_PROJECTION, read_question
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import HUGE, expected
from bpnn_lit.formats.weights import Weights, read_weights
from bpnn_lit.graph.factor_graph import FactorGraph

# Notes hold no numbers, so that a command can print each once for all of its files.
FEWER_CLAUSES = "holds fewer clauses than its header states; it may be cut short"
MORE_CLAUSES = "holds more clauses than its header states; all of them were read"
REPEATED_HEADER = "repeats its header"
NO_FINAL_ZERO = "its last clause has no closing 0"
HIDDEN_WEIGHTS = "has weights on variables that are not shown; a projected count does not use those"
OTHER_TASK_MULTIPLIER = (
    "its multiplier is applied as it stands, though it may be for another task than --task"
)

_HEADER = re.compile(rb"cnf\s+\+?(\d+)\s+\+?(\d+)\s*(?:\s[c#].*)?", re.IGNORECASE)
_VARIABLE_LIST = re.compile(rb"(?:[1-9]\d*\s+)*+0\s*")
_NUMBER_LIST = re.compile(rb"[\d.][\d.eE+\s-]*")
_MAX_SHARP_SAT = "'c max' asks for Max#SAT, which is not supported; pass --task to count over all variables"
_MINI_C2D = (
    "'c weights' is miniC2D's list of weights, which is not supported; "
    "write 'c p weight LITERAL WEIGHT 0' lines, or pass --task mc to count without weights"
)


def parse(text: Text, task: str | None = None) -> Problem:
    found, notes = scan(text), list[str]()
    present = np.bincount(found.marks, minlength=CACHET_WEIGHT).tolist()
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
    notes += [REPEATED_HEADER] * (present[HEADER] > 1)
    if present[MAXIMISED] and task is None:
        _refuse_directive(text, found.positions(MAXIMISED), _VARIABLE_LIST, _MAX_SHARP_SAT)
    question = read_question(text, found, variables, task)
    if present[WEIGHT_LIST] and question.weighted is not False:
        _refuse_directive(text, found.positions(WEIGHT_LIST), _NUMBER_LIST, _MINI_C2D)
    weights = Weights() if question.weighted is False else read_weights(text, found, variables)
    notes += [*question.notes, *weights.notes]
    if question.shown is not None and not np.isin(weights.variables, question.shown).all():
        notes.append(HIDDEN_WEIGHTS)
    graph = FactorGraph.from_literals(
        variables,
        found.literals,
        found.offsets,
        is_xor=found.is_xor,
        weighted_variables=weights.variables,
        ln_weights=weights.ln_weights,
        notes=tuple(notes),
        shown=question.shown,
    )
    if present[MULTIPLIER]:
        graph = multiplied(graph, text, found)
        drops_weights = task in ("mc", "pmc") and (found.marks >= CACHET_WEIGHT).any()
        if graph.ln_constant != 0 and (drops_weights or IGNORED_PROJECTION in notes):
            graph = replace(graph, notes=(*notes, OTHER_TASK_MULTIPLIER))
    weighted = weights.stated if question.weighted is None else question.weighted
    task = "p" * question.projected + "w" * weighted + "mc"
    has_zero_weights = graph.ln_constant == -np.inf or (weighted and -np.inf in graph.ln_tables)
    return Problem(graph, range(1, variables + 1), task, has_zero_weights)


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
