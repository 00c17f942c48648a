"""`--given NAME=STATE`."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bpnn_lit.errors import GraphError

if TYPE_CHECKING:
    from bpnn_lit.graph.factor_graph import FactorGraph


def add_given_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--given",
        metavar="NAME=STATE",
        type=_condition,
        action="append",
        default=[],
        help="fix a variable, by its name or its number in the file; may be repeated. "
        "A Boolean takes true, false, 1 or 0",
    )


def _condition(text: str) -> str:
    if "=" not in text[1:-1]:
        raise argparse.ArgumentTypeError(f"expected NAME=STATE, not {text!r}")
    return text


def conditioned(graph: "FactorGraph", given: Sequence[str]) -> "FactorGraph":
    """Either side may hold an equals sign, as in `Age=>=65`, so the longest known name is taken."""
    states: dict[int, int] = {}
    for text in given:
        signs = [place for place, character in enumerate(text) if character == "="]
        sign = next((place for place in reversed(signs) if graph.names.has(text[:place])), signs[0])
        variable = graph.names.variable(text[:sign], graph.num_variables)
        state = graph.names.state(variable, text[sign + 1 :], int(graph.cardinalities[variable]))
        if states.setdefault(variable, state) != state:
            raise GraphError(f"--given has two states for variable '{graph.names.of(variable)}'")
    return graph.condition(states) if states else graph
