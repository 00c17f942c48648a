"""Estimate ln Z, the natural logarithm of the model count or partition function, for DIMACS CNF, UAI,
BIF and libDAI files. Answers go to standard output in input order; notes and errors go to standard error."""

import argparse
import sys

from bpnn_lit.commands.common import add_input_options, add_scheduler_option, number, tell
from bpnn_lit.commands.live import Interruption, ProgressLine
from bpnn_lit.errors import ConfigError

SUMMARY = "estimate ln Z for CNF, UAI, BIF and libDAI files"

# Repeated from `estimation`, which takes seconds to import; a test keeps the two equal.
METHODS = ("bpnn", "bp", "sampling", "mean-field", "exact", "ganak", "approxmc", "f2")
_SETTINGS = (
    "model",
    "method",
    "simplify",
    "marginals",
    "effort",
    "timeout",
    "threads",
    "tolerance",
    "outside_counters",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)

    method = parser.add_argument_group("method")
    method.add_argument(
        "--model", metavar="RUN_DIR|FILE", help="a model that you trained (default: the shipped models)"
    )
    method.add_argument("--method", choices=METHODS, help="run this method alone")
    method.add_argument(
        "--simplify",
        choices=("none", "exact"),
        help="shrink the graph exactly first (default: as the model was trained; exact for other methods)",
    )
    method.add_argument(
        "--effort", type=number(float, 0), help="scales the budget of work (default: 1, about 10 s)"
    )
    method.add_argument(
        "--timeout", metavar="SECONDS", type=number(float, 0.001), help="per file; it replaces the budget"
    )
    method.add_argument(
        "--tolerance",
        metavar="X",
        type=number(float, 0),
        help="stop once the interval of ln Z is within ±X (default: 0.1)",
    )
    method.add_argument(
        "--no-outside-counters",
        dest="outside_counters",
        action="store_const",
        const=False,
        help="do not let the default method call Ganak, which it does only under --timeout",
    )
    method.add_argument("--threads", metavar="N", type=number(int, 1), help="cores to use (default: 1)")
    add_scheduler_option(method)

    output = parser.add_argument_group("output")
    output.add_argument("--marginals", action="store_true", help="also give each variable's probabilities")
    layout = output.add_mutually_exclusive_group()
    layout.add_argument(
        "--json", dest="format", action="store_const", const="json", help="one object per line"
    )
    layout.add_argument(
        "--format",
        choices=("table", "json", "mcc", "uai", "uai-mar"),
        help="mcc and uai are the two competitions' formats; uai-mar is the marginals alone (default: table)",
    )


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.commands.answers import answer_all, list_inputs, read_input
    from bpnn_lit.commands.output import printer
    from bpnn_lit.commands.remote import answer_on_cluster

    if [*arguments.files, arguments.evidence].count("-") > 1:
        raise ConfigError("standard input (-) can be read only once")
    arguments.marginals |= arguments.format == "uai-mar"
    settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    inputs = list_inputs(arguments.files)
    lines_of = printer(arguments.format or "table", [given.path for given in inputs], arguments.marginals)
    noted, failed = dict[str, list[str]](), False
    progress, interruption = ProgressLine(), Interruption()
    settings["progress"] = progress.show if sys.stderr.isatty() else None
    task, evidence, conditions = arguments.task, arguments.evidence, arguments.given
    if arguments.scheduler is None:
        answers = answer_all(inputs, task, evidence, settings, conditions, interruption)
    else:
        read = (read_input(given, task, evidence, conditions) for given in inputs)
        answers = answer_on_cluster(read, settings, arguments.scheduler)
    try:
        with interruption.handled():
            for answer in answers:
                progress.clear()
                sys.stdout.writelines(f"{line}\n" for line in lines_of(answer))
                sys.stdout.flush()
                if answer.error is not None:
                    failed = True
                    tell(f"error: {answer.error}")
                for note in answer.notes:
                    noted.setdefault(note, []).append(answer.path)
    finally:
        progress.clear()
        for note, paths in noted.items():
            others = f" and {len(paths) - 1} more" * (len(paths) > 1)
            tell(f"note on {paths[0]}{others}: {note}")
    if interruption.status:
        tell("interrupted; the last answer is the best so far")
    return interruption.status or int(failed)
