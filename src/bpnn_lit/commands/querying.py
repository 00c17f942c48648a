"""What `map` and `sample` share: their options, and the loop over the files."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from bpnn_lit.commands.common import add_input_options, number, tell
from bpnn_lit.commands.live import Interruption
from bpnn_lit.errors import ConfigError
from bpnn_lit.text import safe_terminal

if TYPE_CHECKING:
    from bpnn_lit.commands.answers import Answer
    from bpnn_lit.graph.factor_graph import FactorGraph


class Reply(NamedTuple):
    """One file's answer: its JSON `fields`, a line that sums it up, and its assignments."""

    fields: dict[str, Any]
    summary: str
    assignments: Sequence[Sequence[int]]
    notes: Sequence[str]


def add_query_options(parser: argparse.ArgumentParser, layouts: Sequence[str]) -> argparse._ArgumentGroup:
    """Returns the group of options on the method."""
    add_input_options(parser)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--effort", type=number(float, 0), help="scales the budget of work (default: 1, about 10 s)"
    )
    method.add_argument(
        "--timeout", metavar="SECONDS", type=number(float, 0.001), help="per file; it replaces the budget"
    )
    method.add_argument(
        "--threads", metavar="N", type=number(int, 1), default=1, help="cores to use (default: 1)"
    )
    layout = parser.add_argument_group("output").add_mutually_exclusive_group()
    layout.add_argument(
        "--json", dest="format", action="store_const", const="json", help="one object per line"
    )
    layout.add_argument("--format", choices=layouts, help="(default: table)")
    return method


def run_query(arguments: argparse.Namespace, ask: Callable[..., Reply]) -> int:
    """`ask` takes a graph, and the keyword arguments that the two commands share."""
    from bpnn_lit.commands.answers import list_inputs, read_input

    if [*arguments.files, arguments.evidence].count("-") > 1:
        raise ConfigError("standard input (-) can be read only once")
    inputs, interruption, failed = list_inputs(arguments.files), Interruption(), False
    shared = {name: getattr(arguments, name) for name in ("effort", "timeout", "threads")}
    with interruption.handled():
        for given in inputs:
            answer, reply = read_input(given, arguments.task, arguments.evidence, arguments.given), None
            if answer.problem is not None:
                interruption.is_counting = True
                try:
                    reply = ask(answer.problem.graph, stop=interruption.stop, **shared)
                except Exception as error:
                    answer.fail(error)
                interruption.is_counting = False
            notes = [*answer.notes, *(reply.notes if reply else ())]
            sys.stdout.writelines(
                f"{line}\n" for line in _lines(arguments.format, answer, reply, notes, len(inputs) > 1)
            )
            sys.stdout.flush()
            for note in notes:
                tell(f"note on {answer.path}: {note}")
            if answer.error is not None:
                failed = True
                tell(f"error: {answer.error}")
            if interruption.status:
                tell("interrupted; the last answer is the best so far")
                break
    return interruption.status or int(failed)


def _lines(
    layout: str | None, answer: Answer, reply: Reply | None, notes: list[str], named: bool
) -> Iterator[str]:
    from bpnn_lit.commands.output import json_names

    path, graph = safe_terminal(answer.path), answer.problem and answer.problem.graph
    if layout == "json":
        fields = (
            reply.fields | {"notes": notes} | json_names(graph)
            if reply and graph
            else {"error": answer.error}
        )
        yield json.dumps({"path": answer.path} | fields, allow_nan=False)
    elif layout == "uai":
        yield from [f"c {'file' if reply else 'failed'} {path}"] * named
        for states in reply.assignments if reply else ():
            yield from ("MAP", " ".join(map(str, [len(states), *states])))
    else:
        yield f"{path}: {reply.summary if reply else 'error'}"
        if reply and graph:
            yield from (
                safe_terminal(f"  {' '.join(_labelled(graph, states))}") for states in reply.assignments
            )


def _labelled(graph: FactorGraph, states: Sequence[int]) -> Iterable[str]:
    """As `--given` takes them."""
    for variable, state in enumerate(states):
        names = graph.names.states.get(variable)
        yield f"{graph.names.of(variable)}={names[state] if names else state}"
