"""Options and messages that the subcommands share."""

import argparse
import math
import sys
from collections.abc import Callable

from bpnn_lit import limits
from bpnn_lit.commands.given import add_given_option
from bpnn_lit.text import safe_terminal


def tell(message: str) -> None:
    """One line on standard error, whatever a name within it holds."""
    print(f"bpnn: {safe_terminal(message)}", file=sys.stderr)


def number(kind: type[int] | type[float], least: float) -> Callable[[str], float]:
    """An argument type for finite numbers of `least` or more."""

    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        whole = "whole " * (kind is int)
        raise argparse.ArgumentTypeError(f"expected a {whole}number of at least {least:g}, not {text!r}")

    return parse


def add_task_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--task",
        choices=("mc", "wmc", "pmc", "pwmc"),
        help="for CNF, count without weights (mc) or with them (wmc) over all variables, or "
        "projected on the 'c p show' or 'c ind' lines (pmc, pwmc); by default the file decides",
    )


def add_scheduler_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="give the files to the workers of this Dask cluster"
    )


def add_limit_option(parser: argparse._ActionsContainer) -> None:
    defaults = ", ".join(f"{name}={size}" for name, size in limits.DEFAULTS.items())
    parser.add_argument(
        "--limit",
        metavar="NAME=SIZE",
        type=lambda setting: setting.partition("=")[::2],
        action="append",
        default=[],
        help=f"change a size limit; may be repeated. The defaults are {defaults}",
    )


def add_input_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="a file (plain, gz, bz2 or xz), a folder, or - for standard input",
    )
    reading = parser.add_argument_group("input")
    add_task_option(reading)
    evidence = reading.add_mutually_exclusive_group()
    evidence.add_argument(
        "--evidence", metavar="PATH", help="UAI evidence (default: FILE.evid, if it exists)"
    )
    evidence.add_argument(
        "--no-evidence", dest="evidence", action="store_const", const=False, help="ignore FILE.evid"
    )
    add_given_option(reading)
    add_limit_option(reading)
