"""From file to answer on the public formulas, beside Ganak and ApproxMC; and on two cores."""

import math
import statistics
import time
from collections.abc import Sequence
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

import bpnn_lit
from benchmarks.harness import Setup, Timing, measure, pinned, rmse, seconds_of, times_as
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.errors import SolverTimeoutError
from bpnn_lit.formats.manifest import Row
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.paper.plots import draw_cactus
from bpnn_lit.report.tables import markdown_table, number
from bpnn_lit.solvers.child import SHARED_WORKERS, jobs
from bpnn_lit.solvers.formula import Formula

GANAK_TIMEOUT = 60
APPROXMC_TIMEOUT = 0.6
UNLEARNED = {"sampling": "The same with nothing learned", "bp": "Simplification and plain BP"}


def _answers(rows: Sequence[Row], **options: Any) -> list[float]:
    graphs = [bpnn_lit.read(row.path, task=row.task) for row in rows]
    return [result.ln_z for result in bpnn_lit.estimate(graphs, **options)]


def peer(job: str, graph: FactorGraph, timeout: float) -> tuple[float, float]:
    """ln Z (NaN on a time-out) and the solver's own seconds, with no reading or hand-over charged to it."""
    formula = Formula.of(graph, job, weighted=False)
    arguments = (*formula.rows, 1) if job == "approxmc" else formula.rows
    try:
        ln_count, seconds = SHARED_WORKERS.run(job, job, timeout, *arguments)
    except SolverTimeoutError:
        return math.nan, timeout
    if seconds < 0.1:  # A fresh process spends milliseconds on page faults that a warm one does not.
        seconds = min(seconds, seconds_of(lambda: getattr(jobs, job)(*arguments)))
    if job == "ganak":  # It gives the number itself.
        ln_count = math.log(ln_count) if ln_count else -math.inf
    return formula.ln_constant + ln_count, seconds


def counting(setup: Setup) -> str:
    rows = setup.formulas
    truth = [row.ln_z for row in rows]
    graphs = [bpnn_lit.read(row.path, task=row.task) for row in rows]
    ganak, ganak_seconds = zip(*(peer("ganak", graph, GANAK_TIMEOUT) for graph in graphs), strict=True)
    approxmc, approxmc_seconds = zip(
        *(peer("approxmc", graph, APPROXMC_TIMEOUT) for graph in graphs), strict=True
    )

    ours = _answers(rows)
    together, *others = measure(
        [partial(_answers, rows, method=m) for m in (None, *UNLEARNED)], min(setup.repeats, 3)
    )
    singly = measure([partial(_answers, [row]) for row in rows], min(setup.repeats, 3))
    our_seconds = [timing.median for timing in singly]
    typical = Timing([statistics.median(repeat) for repeat in zip(*(t.samples for t in singly), strict=True)])

    def peer_row(name: str, estimates: Sequence[float], seconds: Sequence[float]) -> list[str]:
        finished = int(np.isfinite(estimates).sum())
        total = ("over " if finished < len(rows) else "") + number(sum(seconds))
        median = ("over " if 2 * finished <= len(rows) else "") + number(1e3 * statistics.median(seconds))
        return [name, str(finished), total, median, rmse(estimates, truth)]

    overall = [
        ["Default settings", str(len(rows)), together.text(), typical.text(1e-3), rmse(ours, truth)],
        *(
            [name, str(len(rows)), timing.text(), "", rmse(_answers(rows, method=method), truth)]
            for (method, name), timing in zip(UNLEARNED.items(), others, strict=True)
        ),
        peer_row("Ganak", ganak, ganak_seconds),
        peer_row(f"ApproxMC, {APPROXMC_TIMEOUT} s each", approxmc, approxmc_seconds),
    ]
    exact = [result.kind == "exact" for result in bpnn_lit.estimate(graphs)]
    _plot_cactus(
        setup.images / "cactus.png",
        {
            "bpnn-lit": (ours, our_seconds, exact),
            "Ganak": (ganak, ganak_seconds, [True] * len(rows)),
            "ApproxMC": (approxmc, approxmc_seconds, [False] * len(rows)),
        },
    )
    lead = [statistics.median(seconds) / typical.median for seconds in (ganak_seconds, approxmc_seconds)]
    ratios = [
        f"- One call on all formulas, against Ganak: {times_as(sum(ganak_seconds) / together.median)}",
        f"- Median formula, against Ganak: {times_as(lead[0])}",
        f"- Median formula, against ApproxMC: {times_as(lead[1])}",
    ]
    return "\n\n".join(
        [
            markdown_table(
                ["Method", "Answered", "All formulas, s", "Median of one per call, ms", "RMSE"], overall
            ),
            "\n".join(ratios),
            "![Time per formula, fastest first](images/cactus.png)",
        ]
    )


def _plot_cactus(
    path: Path, results: dict[str, tuple[Sequence[float], Sequence[float], Sequence[bool]]]
) -> None:
    """`results` has each method's answers, their seconds, and whether each is exact."""
    figure, axes = new_figure()
    draw_cactus(
        axes,
        {
            name: list(compress(zip(*rest, strict=True), ~np.isnan(ln_z)))
            for name, (ln_z, *rest) in results.items()
        },
    )
    axes.legend()
    save_figure(figure, path)


def cores(setup: Setup) -> str:
    graphs = [bpnn_lit.read(row.path, task=row.task) for row in setup.formulas]
    answers: dict[int, list[float]] = {}
    busy: dict[int, list[float]] = {1: [], 2: []}

    def run(threads: int) -> None:
        started = time.process_time()
        with pinned(threads):
            answers[threads] = [result.ln_z for result in bpnn_lit.estimate(graphs, threads=threads)]
        busy[threads].append(time.process_time() - started)

    one, two = measure([partial(run, 1), partial(run, 2)], min(setup.repeats, 3))
    truth = [row.ln_z for row in setup.formulas]
    table = [
        [str(n), timing.text(), Timing(busy[n][1:]).text(), rmse(answers[n], truth)]
        for n, timing in ((1, one), (2, two))
    ]
    difference = np.abs(np.subtract(answers[1], answers[2])).max()
    return (
        f"{markdown_table(['Cores', 'Seconds', 'CPU seconds', 'RMSE'], table)}\n\n"
        f"- Two cores against one: {times_as(one.median / two.median)}\n"
        f"- Largest difference between the answers: {number(difference)}\n"
        f"- One hard formula, two cores against one: {_one_hard_file(setup)}"
    )


def _one_hard_file(setup: Setup) -> str:
    """Random 3-SAT with 250 variables and 1,000 clauses, for all the work of the default effort."""
    graph = random_ksat(np.random.default_rng(0), 250, 4.0)

    def run(threads: int) -> None:
        with pinned(threads):
            bpnn_lit.estimate(graph, effort=0.05 if setup.quick else 1.0, tolerance=0, threads=threads)

    one, two = measure([partial(run, 1), partial(run, 2)], 2)
    return times_as(one.median / two.median)
