"""Draw assignments of all the variables in proportion to their weight. They are `exact` if they come from the
true distribution; otherwise their effective size says how many exact ones they are worth."""

import argparse
from typing import Any

from bpnn_lit.commands.common import number
from bpnn_lit.commands.querying import Reply, add_query_options, run_query

SUMMARY = "draw assignments in proportion to their weight"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-n", metavar="N", type=number(int, 1), default=1, help="how many (default: 1)")
    parser.add_argument("--seed", metavar="S", type=number(int, 0), default=0, help="(default: 0)")
    method = add_query_options(parser, ("table", "json"))
    method.add_argument("--model", metavar="RUN_DIR|FILE", help="a model whose proposal steers the samplers")
    method.add_argument(
        "--tolerance",
        metavar="X",
        type=number(float, 0),
        help="go on until ln Z is within ±X (default: 0.05)",
    )


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.estimation import sample
    from bpnn_lit.estimation.models import open_model

    if (model := arguments.model) is not None:
        open_model(model)  # A bad model is one error for the run, not one for each file.

    def ask(graph: Any, **settings: Any) -> Reply:
        found = sample(
            graph, arguments.n, arguments.seed, model=model, tolerance=arguments.tolerance, **settings
        )
        fields = {
            "samples": found.samples,
            "kind": found.kind,
            "effective_size": found.effective_size,
            "method": found.method,
        }
        summary = f"{len(found.samples)} drawn, {found.kind}, effective size {found.effective_size:.0f}"
        return Reply(fields, summary, found.samples, found.notes)

    return run_query(arguments, ask)
