"""Run the paper's experiments, going on from where they stopped, and write the tables of results."""

import argparse
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from bpnn_lit.errors import BPNNError
from bpnn_lit.report.tables import terminal_table
from bpnn_lit.reproduce.plan import DEFAULT_PLAN, Plan
from bpnn_lit.reproduce.results import write_results
from bpnn_lit.reproduce.running import run_jobs, status
from bpnn_lit.text import safe_terminal


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bpnn_lit.reproduce", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="runs to make, such as 'ising_*'; by default all"
    )
    parser.add_argument("--list", action="store_true", help="show the runs and their state, and stop")
    parser.add_argument("--tables", action="store_true", help="only write the tables, from the finished runs")
    parser.add_argument("--again", action="store_true", help="start over; earlier files are moved aside")
    parser.add_argument("--seeds", type=int, metavar="N", help="run at most N seeds of each")
    for option, default, meaning in (
        ("--data", "../shared/data", "the folder that holds the public formulas in sat/"),
        ("--output", "outputs/reproduce", "where the run folders go"),
        ("--page", "docs/results.md", "the page whose tables are rewritten"),
        ("--plan", DEFAULT_PLAN, "the runs and tables"),
    ):
        parser.add_argument(option, type=Path, default=default, help=f"{meaning} (default: %(default)s)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    failures = []
    try:
        plan = Plan.read(options.plan)
        jobs = [job for job in plan.jobs(options.names) if options.seeds is None or job.seed < options.seeds]
        if options.list:
            rows = [[job.name, status(job, options.output), " ".join(job.overrides)] for job in jobs]
            print(terminal_table(["run", "state", "overrides"], rows))
            return 0
        if not options.tables:
            failures = run_jobs(jobs, options.output, options.data, options.again)
        tables = write_results(plan, options.output, options.page)
        print(safe_terminal(f"{len(tables)} of {len(plan.tables)} tables written to {options.page}"))
    except (BPNNError, OSError) as error:
        failures.append(str(error))
    except KeyboardInterrupt:
        print("bpnn: interrupted; run it again to go on", file=sys.stderr)
        return 128 + signal.SIGINT
    for failure in failures:
        print(f"error: {safe_terminal(failure)}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
