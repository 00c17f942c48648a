"""Find the most likely state: the assignment of all the variables that has the greatest weight. It is `exact`
if it is proved best, and otherwise the best that was found."""

import argparse
from typing import Any

from bpnn_lit.commands.querying import Reply, add_query_options, run_query

SUMMARY = "find the assignment of greatest weight"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_query_options(parser, ("table", "json", "uai"))


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.commands.output import json_number
    from bpnn_lit.estimation import most_likely

    def ask(graph: Any, **settings: Any) -> Reply:
        found = most_likely(graph, **settings)
        fields = {
            "assignment": found.assignment,
            "ln_weight": json_number(found.ln_weight),
            "kind": found.kind,
            "ln_upper": json_number(found.ln_upper),
            "method": found.method,
        }
        claim = "proved best" if found.kind == "exact" else f"none is above {found.ln_upper:z.6f}"
        summary = f"ln weight {found.ln_weight:z.6f}, {found.kind}, {claim}"
        return Reply(fields, summary, [] if found.assignment is None else [found.assignment], found.notes)

    return run_query(arguments, ask)
