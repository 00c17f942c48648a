"""From file names to answers, a bounded batch at a time, with one input's failure kept from the others."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bpnn_lit.commands.given import conditioned
from bpnn_lit.commands.live import Interruption
from bpnn_lit.errors import BPNNError, StoppedError
from bpnn_lit.estimation import Result, estimate
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.formats.folders import find_graph_files
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.reading import Evidence, read_problem
from bpnn_lit.formats.source import STANDARD_INPUT
from bpnn_lit.text import safe_terminal

# Edges, states and table entries of one batch: enough to spread the cost of a call, little to hold.
BATCH_SIZE = 1_000_000
BATCH_FILES = 256
_BRIEF = 0.25  # Seconds. Batches grow only while they take less, so that a slow answer is printed when known.


@dataclass
class Answer:
    """One input. In the end it has either `problem` and `result`, or an `error` that names the file."""

    path: str
    problem: Problem | None = None
    result: Result | None = None
    error: str | None = None

    @property
    def notes(self) -> list[str]:
        read = self.problem.graph.notes if self.problem else ()
        return list(dict.fromkeys([*read, *(self.result.notes if self.result else ())]))

    def fail(self, error: Exception) -> None:
        prefix, cause = f"{safe_terminal(self.path)}: ", str(error)
        if isinstance(error, MemoryError):
            cause = "out of memory"
        elif not isinstance(error, BPNNError):
            cause = f"internal error, which is a bug in bpnn-lit: {error!r}"
        self.error = prefix + cause.removeprefix(prefix)


def list_inputs(arguments: Sequence[str]) -> list[Answer]:
    """An unanswered entry for each file, with folders replaced by the files below them."""
    inputs = []
    for argument in arguments:
        if argument == STANDARD_INPUT or not os.path.isdir(argument):
            inputs.append(Answer(argument))
            continue
        try:
            if not (found := find_graph_files(argument)):
                raise BPNNError("the folder holds no .cnf, .uai, .bif or .fg file")
            inputs += [Answer(str(path)) for path in found]
        except BPNNError as error:
            inputs.append(Answer(argument))
            inputs[-1].fail(error)
    return inputs


def answer_all(
    inputs: Sequence[Answer],
    task: str | None,
    evidence: Evidence,
    settings: dict[str, Any],
    conditions: Sequence[str] = (),
    interruption: Interruption | None = None,
) -> Iterator[Answer]:
    """An answer per input, in order, until an interruption. `settings` are arguments of `estimate`."""
    checked = checked_settings(**settings)  # A bad setting or model is one error for the run.
    interruption = interruption or Interruption()
    settings, most_files = settings | {"stop": interruption.stop}, checked.threads

    def solved(batch: list[Answer]) -> list[Answer]:
        nonlocal most_files
        started, interruption.is_counting = time.monotonic(), checked.uses_counter
        _solved(batch, settings)
        is_brief, interruption.is_counting = time.monotonic() - started < _BRIEF, False
        # A thread that has only one file would wait for the slowest of the others.
        most_files = min(2 * most_files, BATCH_FILES) if is_brief else 4 * checked.threads - 3
        return [answer for answer in batch if answer.result or answer.error]

    batch, size = list[Answer](), 0
    for given in inputs:
        answer = read_input(given, task, evidence, conditions)
        if batch and size + size_of(answer) > BATCH_SIZE:
            yield from solved(batch)
            batch, size = [], 0
        batch.append(answer)
        size += size_of(answer)
        if len(batch) >= most_files or size > BATCH_SIZE:
            yield from solved(batch)
            batch, size = [], 0
        if interruption.status:
            return
    yield from solved(batch)


def read_input(given: Answer, task: str | None, evidence: Evidence, conditions: Sequence[str]) -> Answer:
    answer = Answer(given.path, error=given.error)  # A copy, so that the inputs never hold a graph.
    if answer.error is None:
        try:
            problem = read_problem(answer.path, task, evidence)
            answer.problem = replace(problem, graph=conditioned(problem.graph, conditions))
        except Exception as error:
            answer.fail(error)
    return answer


def size_of(answer: Answer) -> int:
    if answer.problem is None:
        return 0
    graph = answer.problem.graph
    return graph.num_edges + len(graph.ln_tables) + int(graph.cardinalities.sum())


def _solved(batch: list[Answer], settings: dict[str, Any]) -> list[Answer]:
    pending = [answer for answer in batch if answer.problem]
    graphs = [answer.problem.graph for answer in batch if answer.problem]
    try:
        outcomes = estimate(graphs, return_errors=True, **settings)
    except Exception as error:
        if len(pending) == 1:
            pending[0].fail(error)
        else:  # Memory ran out, or a bug: find out whose failure it is.
            for answer in pending:
                _solved([answer], settings)
        return batch
    for answer, outcome in zip(pending, outcomes, strict=True):
        if not isinstance(outcome, Exception):
            answer.result = outcome
        elif not isinstance(outcome, StoppedError):
            answer.fail(outcome)
    return batch
