"""Compute the exact ln Z of each file in a folder that has none yet, and write it to the folder's
manifest.csv. Exact labels, rows and columns that are there are kept."""

import argparse

from bpnn_lit.commands.common import add_limit_option, add_scheduler_option, add_task_option, number, tell
from bpnn_lit.text import safe_terminal

SUMMARY = "write exact answers for a folder to its manifest"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    add_task_option(parser)
    parser.add_argument(
        "--timeout", metavar="SECONDS", type=number(float, 0.001), default=60, help="per file (default: 60)"
    )
    parser.add_argument(
        "--estimate",
        action="store_true",
        help="where there is no exact answer in time, spend as long again on an estimate, marked as one",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        metavar="N",
        type=number(int, 1),
        help="files to solve at once (default: one per core, up to 8)",
    )
    add_scheduler_option(where)
    add_limit_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.domains.folder_labels import label_folder

    done = label_folder(
        arguments.folder,
        arguments.task,
        arguments.timeout,
        arguments.workers,
        arguments.scheduler,
        arguments.estimate,
    )
    for failure in done.failed:
        tell(f"not labelled: {failure}")
    counts = f"{done.labelled} labelled, {done.kept} labelled before, {len(done.failed)} not labelled"
    counts += f", {done.estimated} estimated" * bool(done.estimated)
    print(f"{safe_terminal(done.manifest)}: {counts}")
    return int(bool(done.failed))
