"""Choosing the reader by a file's content, with its suffix as a hint."""

import os
import re
from dataclasses import replace
from typing import Literal

from bpnn_lit.errors import ConfigError, FormatError, LimitError
from bpnn_lit.formats import bif, dimacs, libdai, relatives, uai
from bpnn_lit.formats import evidence as uai_evidence
from bpnn_lit.formats.dimacs_header import HEADER_LINE
from bpnn_lit.formats.folders import DIMACS_SUFFIXES, format_suffix
from bpnn_lit.formats.problem import TASKS, Problem
from bpnn_lit.formats.source import STANDARD_INPUT, StrPath, Text, naming, read_bytes
from bpnn_lit.graph.factor_graph import FactorGraph

Evidence = StrPath | Literal[False] | None

USED_EVIDENCE = "is conditioned on the .evid file beside it; --no-evidence ignores that file"
EMPTY_EVIDENCE = "its evidence file is empty, and is taken to observe nothing"
UNUSED_EVIDENCE = (
    "has a .evid file of a similar name, which was not used; pass it as --evidence if it should be"
)

_FIRST_WORD = re.compile(rb"(?:\s++|[cC#][^\n]*+)*+(\S*)")
_BIF_START = re.compile(rb"(?:network|variable|probability)\b|/[/*]")
_MARKUP = (b"<", b"{")
_PROBLEM_LINE = re.compile(rb"^[ \t]*+[pP][ \t]", re.MULTILINE)
_CLAUSE_LINE = re.compile(rb"-|.*[ \t]0\s*$")


def read(path: StrPath, task: str | None = None, evidence: Evidence = None) -> FactorGraph:
    """Read a DIMACS CNF, UAI, BIF or libDAI file, compressed or not. The string "-" is standard input.

    Args:
        task: for CNF, "mc" to ignore weights or "wmc" to use them; either one ignores a projection.
            "pmc" and "pwmc" are the same, projected on the `c p show` or `c ind` lines.
            By default the file decides.
        evidence: for UAI, the path of an evidence file, or False for none. By default, `PATH.evid` if
            it exists.

    Returns:
        The graph. Its `notes` say what was odd about the file, or assumed.

    Raises:
        FormatError: naming the file, the line and the cause.
        LimitError: if the file is past one of the limits that `set_limits` changes.
    """
    return read_problem(path, task, evidence).graph


def read_problem(path: StrPath, task: str | None = None, evidence: Evidence = None) -> Problem:
    """`read`, also telling whether the count is weighted."""
    if task is not None and task not in TASKS:
        raise ConfigError(f"task must be one of {', '.join(TASKS)}, not {task!r}")
    with naming(path):
        text, suffix = Text(read_bytes(path)), format_suffix(path)
        kind, start = detect(text, suffix)
        if kind == "uai":
            problem = uai.parse(text, start, logarithms=suffix == ".lg")
            if evidence is False:
                return problem
            return replace(problem, graph=_observe(problem.graph, path, evidence))
        if evidence:
            raise FormatError("evidence applies to UAI models only, and this file is not one; use --given")
        if kind == "bif":
            return bif.parse(text)
        return dimacs.parse(text, task) if kind == "dimacs" else libdai.parse(text)


def detect(text: Text, suffix: str) -> tuple[str, int]:
    """The format (dimacs, uai, bif or libdai), and the end of the first word that is not in a comment."""
    first = _FIRST_WORD.match(text.content)
    assert first is not None  # The pattern matches the empty string.
    word, start = first[1].lower(), first.start(1)
    if word in (b"p", b"w", b"vp"):
        return "dimacs", first.end()
    if refusal := relatives.by_suffix(suffix):
        raise FormatError(refusal)
    if word in (b"markov", b"bayes"):
        return "uai", first.end()
    if not word:
        raise FormatError("the file is empty, or holds only comments")
    if not word.startswith(_MARKUP) and HEADER_LINE.search(text.content):  # After a tool's log.
        return "dimacs", first.end()
    if _BIF_START.match(word):
        return "bif", first.end()
    if refusal := relatives.by_first_word(text.token(start)):
        raise text.error(start, refusal)
    if _PROBLEM_LINE.search(text.content) or (suffix != ".fg" and _CLAUSE_LINE.match(text.line(start))):
        return "dimacs", first.end()
    if word.isdigit() and (suffix not in (*DIMACS_SUFFIXES, ".uai") or _is_libdai(text)):
        return "libdai", first.end()
    raise text.error(
        start,
        f"found '{text.token(start)}' where 'p cnf' (DIMACS), MARKOV or BAYES (UAI), 'network' (BIF) or a "
        "number of factors (libDAI) should start the file",
    )


def _is_libdai(text: Text) -> bool:
    """Against the hint of the suffix, only a whole libDAI file with a factor in it counts as one."""
    try:
        return libdai.parse(text).graph.num_factors > 0
    except (FormatError, LimitError):
        return False


def _observe(graph: FactorGraph, model: StrPath, given: StrPath | None) -> FactorGraph:
    if given is None and model == STANDARD_INPUT:
        return graph
    path = uai_evidence.find_beside(model) if given is None else given
    if path is None:
        near_miss = os.path.exists(os.path.splitext(model)[0] + ".evid")
        return replace(graph, notes=(*graph.notes, UNUSED_EVIDENCE)) if near_miss else graph
    with naming(path):
        text = Text(read_bytes(path))
        observed, notes = uai_evidence.parse(text, graph)
    notes += (EMPTY_EVIDENCE,) * text.content.isspace() + (USED_EVIDENCE,) * bool(observed and given is None)
    return replace(graph, notes=graph.notes + notes).condition(observed) if observed or notes else graph
