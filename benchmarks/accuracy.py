"""Measure the default pipeline on held-out public files, and rewrite the tables of docs/counter.md."""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpnn_lit import FactorGraph, Result, estimate, read
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.report.pages import write_blocks
from bpnn_lit.report.tables import markdown_table, number


class Case(NamedTuple):
    graph: FactorGraph
    ln_z: float
    folder: str
    family: str


def held_out(data: Path) -> list[Case]:
    manifests = {folder: data / folder for folder in ("sat", "sat-more", "uai")}
    return [
        Case(read(row.path, task=row.task), row.ln_z, folder, row.family or "")
        for folder, path in (manifests | {"weighted": data / "sat/weighted.csv"}).items()
        for row in read_manifest(path).rows
        if row.ln_z is not None and row.split in ("val", None)
    ]


@cache
def answer(case: Case, **settings: Any) -> tuple[Result, float]:
    """The result, and the CPU seconds that it took."""
    started = time.process_time()
    return estimate(case.graph, **settings), time.process_time() - started


def errors(cases: Sequence[Case], **settings: Any) -> np.ndarray:
    found = [answer(case, **settings)[0].ln_z for case in cases]
    # Rounded as the manifests are.
    return np.round(
        [0 if z == case.ln_z else abs(z - case.ln_z) for z, case in zip(found, cases, strict=True)], 6
    )


def rmse(cases: Sequence[Case], **settings: Any) -> str:
    return number(np.sqrt(np.mean(errors(cases, **settings) ** 2))) if cases else "-"


def inexact(cases: Sequence[Case], **settings: Any) -> list[Case]:
    return [case for case in cases if answer(case, **settings)[0].kind != "exact"]


def rivals(cases: Sequence[Case], **settings: Any) -> list[str]:
    return [rmse(cases, **settings), *(rmse(cases, method=name, **settings) for name in ("sampling", "bp"))]


def intervals(cases: Sequence[Case], **settings: Any) -> list[str]:
    """How many intervals hold the truth, a missing one counting as a miss, and their median width."""
    ends = np.array([answer(case, **settings)[0].interval or (np.inf, -np.inf) for case in cases]).reshape(
        -1, 2
    )
    truths = np.array([case.ln_z for case in cases])
    covered = int(((ends[:, 0] <= truths) & (truths <= ends[:, 1])).sum())
    return [
        f"{covered} of {len(cases)}",
        number(np.median(np.abs(ends[:, 1] - ends[:, 0]))) if cases else "-",
    ]


def by_set(cases: list[Case]) -> str:
    sets: dict[str, Callable[[Case], bool]] = {"Paper's formulas": lambda case: case.folder == "sat"}
    for prefix, name in (("or_", "DQMR"), ("grid_", "grids"), ("iscas", "ISCAS"), ("blasted", "bit-blasted")):
        sets[f"of which {name}"] = lambda case, p=prefix: case.folder == "sat" and case.family.startswith(p)
    sets |= {
        "Further formulas": lambda case: case.folder == "sat-more",
        "of which planning": lambda case: case.family == "planning",
        "Weighted formulas": lambda case: case.folder == "weighted",
        "UAI models": lambda case: case.folder == "uai",
    }
    rows = []
    for name, belongs in sets.items():
        chosen = list(filter(belongs, cases))
        misses = errors(chosen)
        counts = [len(chosen), len(chosen) - len(inexact(chosen)), (misses <= np.log(1.2)).sum()]
        medians = (number(np.median(found)) for found in (misses, errors(chosen, method="bp")))
        rows.append([name, *map(str, counts), *rivals(chosen), *medians])
    header = [
        "Set",
        "Files",
        "Exact",
        "Within 20%",
        "RMSE",
        "Nothing learned",
        "Plain BP",
        "Median error",
        "BP's",
    ]
    unsimplified = rmse([case for case in cases if case.folder == "uai"], method="bp", simplify="none")
    return f"{markdown_table(header, rows)}\n\nWithout simplification, BP's UAI RMSE is {unsimplified}."


def by_effort(cases: list[Case]) -> str:
    circuits = [case for case in cases if case.folder == "sat" and case.family in ("blasted", "iscas")]
    rows = []
    for effort in (0, 0.01, 0.1, 1):
        seconds = sum(answer(case, effort=effort)[1] for case in circuits)
        cells = [
            *rivals(circuits, effort=effort),
            *intervals(inexact(circuits, effort=effort), effort=effort),
        ]
        rows.append([str(effort), number(seconds), *cells])
    header = ["Effort", "CPU seconds", "RMSE", "Nothing learned", "Plain BP", "Covered", "Median width"]
    return markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--data", type=Path, default="../shared/data", help="holds sat/, sat-more/ and uai/")
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "docs/counter.md")
    options = parser.parse_args()
    cases = held_out(options.data)
    for measure in (by_set, by_effort):
        block = measure(cases)
        write_blocks(options.page, {measure.__name__: block})
        print(block, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
