"""The time that a model takes on each validation formula, beside the counters'."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.settings import check_choice
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn import Model
from bpnn_lit.report.paper.plots import RUNTIMES, plot_runtimes
from bpnn_lit.studies.baselines import MAX_EDGES, NO_ANSWER, SOLVERS
from bpnn_lit.training.evaluation import errors_of, predict, rmse
from bpnn_lit.training.folder import write_rows


def runtime(
    model: Model,
    examples: Mapping[str, list[Example]],
    folder: Path,
    solvers: Sequence[str] = ("ganak", "approxmc", "f2"),
    timeout: float = 10,
) -> dict[str, float]:
    """Wall time from a graph in memory to its answer, after a warm-up call.

    `model` is one graph per call and `model_batched` an equal share of one call on all of them. A solver's
    median counts a time-out as `timeout`, and its RMSE is over the graphs that it finished.
    """
    for name in solvers:
        check_choice("each of studies.runtime.solvers", name, SOLVERS)
    held_out = examples["val"]
    methods: dict[str, Callable[[Example], float]] = {
        "model": lambda example: predict(model, [example], MAX_EDGES)[0].item(),
        **{name: _solving(name, timeout) for name in solvers},
    }
    warm_up = Example(FactorGraph.from_clauses([[1, 2], [-1, 3]]), math.nan, "", "", "")
    results = {}
    for name, method in methods.items():
        method(held_out[0] if name == "model" else warm_up)
        results[name] = np.array([_timed(method, example) for example in held_out]).T
    started = time.perf_counter()
    batched = predict(model, held_out, MAX_EDGES)[0]
    share = (time.perf_counter() - started) / len(held_out)
    results["model_batched"] = np.array([batched, np.full(len(held_out), share)])

    rows, metrics = [], {}
    for name, (estimates, seconds) in results.items():
        answered = ~np.isnan(estimates)
        metrics[f"{name}_median_seconds"] = float(np.median(seconds))
        metrics[f"{name}_finished_fraction"] = float(answered.mean())
        metrics[f"{name}_finished_rmse"] = rmse(errors_of(estimates, held_out)[answered])
        if name in solvers:
            metrics[f"speedup_over_{name}"] = float(np.median(seconds / results["model"][1]))
            metrics[f"batched_speedup_over_{name}"] = float(np.median(seconds / share))
        rows += [
            {
                "name": example.name,
                "method": name,
                "ln_z": example.ln_z,
                "estimate": estimate,
                "seconds": took,
            }
            for example, estimate, took in zip(held_out, estimates.tolist(), seconds.tolist(), strict=True)
        ]
    write_rows(folder / RUNTIMES, rows)
    plot_runtimes(folder / "runtimes.png", rows)
    return metrics


def _solving(name: str, timeout: float) -> Callable[[Example], float]:
    def solve(example: Example) -> float:
        try:
            return SOLVERS[name](example.graph, timeout)
        except NO_ANSWER:
            return math.nan

    return solve


def _timed(method: Callable[[Example], float], example: Example) -> tuple[float, float]:
    started = time.perf_counter()
    return method(example), time.perf_counter() - started
