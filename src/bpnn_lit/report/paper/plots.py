"""The paper's kinds of figure, drawn from rows of numbers."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.text import safe_plot_label
from bpnn_lit.training.folder import Row

# What the studies of the same names leave in a run folder.
CONVERGENCE = "convergence.csv"
RUNTIMES = "runtimes.csv"

_MARKERS = "osD^vPX*"
_NAMES = {
    "model": "BPNN",
    "model_batched": "BPNN, batched",
    "ganak": "Ganak",
    "approxmc": "ApproxMC",
    "f2": "F2",
}


def plot_convergence(path: Path, rows: Sequence[Row], model: str, tolerance: float) -> None:
    """A curve per graph, and the share of graphs that have converged by each sweep."""
    figure, (curves, shares) = new_figure(columns=2, size=(9.5, 4.0))
    last = int(max(row["sweep"] for row in rows))
    for learned, label, colour in ((0, "damped BP", "C1"), (1, safe_plot_label(model), "C0")):
        traces: dict[float, list[float]] = {}
        for row in rows:
            if row["learned"] == learned:
                traces.setdefault(row["graph"], []).append(row["residual"])
        for trace in traces.values():
            curves.plot(range(1, len(trace) + 1), trace, color=colour, alpha=0.35, linewidth=0.8)
        ends = np.array([len(trace) if trace[-1] <= tolerance else math.inf for trace in traces.values()])
        done = [100 * np.mean(ends <= sweep) for sweep in range(last + 1)]
        shares.step(range(last + 1), done, where="post", color=colour, label=label)
    curves.axhline(tolerance, color="black", linewidth=0.8, linestyle="--")
    curves.set(xlabel="sweep", ylabel="largest change in a message", yscale="log")
    curves.set_ylim(bottom=max(tolerance, 1e-12) / 3)
    shares.set(xlabel="sweep", ylabel="graphs converged (%)", ylim=(0, 102))
    shares.legend(loc="lower right")
    save_figure(figure, path)


def plot_shifts(path: Path, splits: Sequence[str], errors: Mapping[str, Sequence[float]]) -> None:
    """RMSE on each of `splits`, by method."""
    figure, axes = new_figure(size=(max(7.0, 3.5 + 0.35 * len(splits)), 4.5))
    for index, (method, values) in enumerate(errors.items()):
        marker = _MARKERS[index % len(_MARKERS)]
        axes.plot(values, marker=marker, markersize=4.5, linewidth=0.8, label=safe_plot_label(method))
    axes.set_xticks(range(len(splits)), list(map(safe_plot_label, splits)), rotation=50, ha="right")
    axes.set_ylabel("RMSE of ln Z")
    if any(value > 0 for values in errors.values() for value in values):
        _logarithmic(axes)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    save_figure(figure, path)


def draw_cactus(axes: Any, seconds: Mapping[str, Sequence[float]]) -> None:
    """Each method's times for the formulas that it finished, fastest first."""
    for index, (method, times) in enumerate(seconds.items()):
        axes.plot(
            range(1, len(times) + 1), sorted(times), ".-", color=f"C{index}", markersize=3, label=method
        )
    axes.set(xlabel="formulas answered", ylabel="seconds per formula")
    _logarithmic(axes)


def plot_runtimes(path: Path, rows: Sequence[Row]) -> None:
    """The cactus plot, and each method's error against the exact count."""
    figure, (cactus, errors) = new_figure(columns=2, size=(10.0, 4.0))
    methods: dict[str, list[Row]] = {}
    for row in rows:
        finished = methods.setdefault(_NAMES.get(row["method"], safe_plot_label(row["method"])), [])
        if not math.isnan(row["estimate"]):
            finished.append(row)
    draw_cactus(cactus, {name: [row["seconds"] for row in part] for name, part in methods.items()})
    errors.axhline(0, color="black", linewidth=0.8)
    for index, (name, part) in enumerate(methods.items()):
        if name not in (_NAMES["model_batched"], _NAMES["ganak"]):  # These repeat the model and the truth.
            truth, misses = [row["ln_z"] for row in part], [row["estimate"] - row["ln_z"] for row in part]
            errors.plot(truth, misses, _MARKERS[index % len(_MARKERS)], color=f"C{index}", markersize=4)
    errors.set(xlabel="exact ln(count)", ylabel="estimate − exact")
    figure.legend(loc="outside right upper", frameon=False)
    save_figure(figure, path)


def _logarithmic(axes: Any) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
