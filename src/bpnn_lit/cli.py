"""The `bpnn` command. Nothing heavy is imported until a subcommand runs."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import bpnn_lit
from bpnn_lit import limits
from bpnn_lit.commands import compile_ahead, estimate, label, most_likely, report, sample
from bpnn_lit.commands.common import tell
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.text import safe_terminal

_COMMANDS = {
    "estimate": estimate,
    "map": most_likely,
    "sample": sample,
    "label": label,
    "report": report,
    "compile": compile_ahead,
}
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(MISUSED, f"{self.prog}: error: {safe_terminal(message)}\nTry '{self.prog} --help'.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if argv is None:
        # The process is ours. Collecting over torch's and numba's objects, while they are imported and
        # again at exit, would take a quarter of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A console's code page may lack a name's letters.
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except SystemExit as stop:  # From argparse, after help or a usage message.
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (BPNNError, OSError, MemoryError) as error:
        tell(f"error: {str(error) or 'out of memory'}")
        return MISUSED if isinstance(error, ConfigError) else FAILED


def _run(argv: list[str]) -> int:
    parser = _Parser(
        prog="bpnn",
        description="Estimate partition functions and model counts with Belief Propagation Neural Networks.",
        epilog="To train a model: python -m bpnn_lit.train domain=sat model=bpnn_d",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, command in _COMMANDS.items():
        subparser = choices.add_parser(name, help=command.SUMMARY, description=command.__doc__)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)

    if argv and argv[0] in _COMMANDS:
        subparser = choices.choices[argv[0]]
        # Options may come between files, but argparse's way of allowing that mishandles "--".
        arguments = (subparser.parse_args if "--" in argv else subparser.parse_intermixed_args)(argv[1:])
        limits.set_limits(**dict(getattr(arguments, "limit", ())))
        return int(arguments.run(arguments))
    if parser.parse_args(argv).version:
        print(f"bpnn {bpnn_lit.__version__}")
        return 0
    parser.print_help(sys.stderr)
    return MISUSED
