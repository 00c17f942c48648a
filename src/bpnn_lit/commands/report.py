"""Compare training runs: a ranked table of the settings that differ, with the mean and spread over seeds,
learning curves and CSV."""

import argparse
from pathlib import Path

SUMMARY = "compare training runs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path, help="a run, or a folder of runs")
    parser.add_argument("--output", metavar="DIR", type=Path, help="where to write the tables and plots")
    parser.add_argument(
        "--metric", help="the key of metrics.json to rank by (default: val_rmse, or failing that test_rmse)"
    )


def run(arguments: argparse.Namespace) -> int:
    from bpnn_lit.report.compare import report

    print(report(arguments.folders, arguments.output, arguments.metric))
    return 0
