"""DIMACS CNF, with XOR clauses, weights and the directives of the Model Counting Competition."""

from dataclasses import replace

import numpy as np

from bpnn_lit.errors import FormatError
from bpnn_lit.formats import relatives
from bpnn_lit.formats.dimacs_header import SKIPPED_LOG, read_header, without_log
from bpnn_lit.formats.dimacs_names import read_names
from bpnn_lit.formats.dimacs_scan import HEADER, MULTIPLIER, NAME, WEIGHT_LIST, Scan, scan
from bpnn_lit.formats.multiplier import multiplied
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.question import IGNORED_PROJECTION, read_question, with_optional
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import expected
from bpnn_lit.formats.weights import Weights, read_weights
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.names import FROM_ONE

# Notes hold no numbers, so that a run over many files can print each one once.
FEWER_CLAUSES = "holds fewer clauses than its header states; it may be cut short"
MORE_CLAUSES = "holds more clauses than its header states; all of them were read"
REPEATED_HEADER = "repeats its header"
NO_FINAL_ZERO = "its last clause has no closing 0"
HIDDEN_WEIGHTS = "has weights on variables that are not shown; a projected count does not use those"
OTHER_TASK_MULTIPLIER = (
    "its multiplier is applied as it stands, though it may be for another task than --task"
)


def parse(text: Text, task: str | None = None) -> Problem:
    found, notes = scan(text), list[str]()
    if HEADER not in found.marks and (trimmed := without_log(text)) is not text:
        text, found, notes = trimmed, scan(trimmed), [SKIPPED_LOG]
    present = np.bincount(found.marks, minlength=WEIGHT_LIST).tolist()
    header = read_header(text, found) if present[HEADER] else None
    if found.fault >= 0:
        raise _unknown_token(text, found.fault)
    if header is None:
        raise FormatError("there is no 'p cnf VARIABLES CLAUSES' header, so the variables are not known")
    variables = header.variables
    if found.highest_variable > variables:
        position = scan(text, variables).fault
        name = text.token(position).lstrip("+-")
        raise text.error(position, f"variable {name} is above the {variables} that the header declares")
    notes += _check_length(text, found, header.clauses)
    notes += [REPEATED_HEADER] * (present[HEADER] > 1)
    question = read_question(text, found, header, task)
    weights = Weights() if question.weighted is False else read_weights(text, found, header)
    notes += [*question.notes, *weights.notes]
    shown = question.shown
    if shown is not None and not np.isin(weights.variables, shown).all():
        shown = with_optional(text, found, variables, shown, weights.variables)
        notes += [HIDDEN_WEIGHTS] * (not np.isin(weights.variables, shown).all())
    graph = FactorGraph.from_literals(
        variables,
        found.literals,
        found.offsets,
        is_xor=found.is_xor,
        weighted_variables=weights.variables,
        ln_weights=weights.ln_weights,
        notes=tuple(notes),
        shown=shown,
        names=read_names(text, found, variables) if present[NAME] else FROM_ONE,
    )
    if present[MULTIPLIER]:
        graph = multiplied(graph, text, found)
        drops_weights = task in ("mc", "pmc") and (found.marks >= WEIGHT_LIST).any()
        if graph.ln_constant != 0 and (drops_weights or IGNORED_PROJECTION in notes):
            graph = replace(graph, notes=(*notes, OTHER_TASK_MULTIPLIER))
    weighted = weights.stated if question.weighted is None else question.weighted
    task = "p" * question.projected + "w" * weighted + "mc"
    has_zero_weights = graph.ln_constant == -np.inf or (weighted and -np.inf in graph.ln_tables)
    return Problem(graph, task, has_zero_weights)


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
