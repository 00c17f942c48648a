"""Compile every kernel for this machine now, so that no later command waits for one. What is in the cache
already is only checked. The environment variable NUMBA_CACHE_DIR moves the cache."""

import argparse
import os
import sys
import time

from bpnn_lit import status_line
from bpnn_lit.commands.common import number, tell

SUMMARY = "compile the kernels ahead of their first use"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", metavar="N", type=number(int, 1), help="processes to use (default: one for each core)"
    )


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.precompile.jobs import jobs, run_all

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    named, started = jobs(), time.monotonic()
    tell("compiling kernels for this machine, which takes a few minutes the first time")
    try:
        for done, name in enumerate(run_all(named, arguments.workers or cores), 1):
            if sys.stderr.isatty():
                status_line.show(f"bpnn: {done} of {len(named)} parts are ready; the last was {name}")
    finally:
        status_line.clear()
    tell(f"the kernels are ready, after {time.monotonic() - started:.0f} s")
    return 0
