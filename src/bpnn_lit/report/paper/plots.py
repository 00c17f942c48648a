"""The paper's kinds of figure, drawn from rows of numbers."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.styles import style, styles, title
from bpnn_lit.text import safe_plot_label
from bpnn_lit.training.folder import Row

# What the studies of the same names leave in a run folder.
CONVERGENCE = "convergence.csv"
RUNTIMES = "runtimes.csv"

_EXACT = ("ganak", "elimination")
_SPREAD = 0.6  # The share of a category's width over which its methods' points are set side by side.


def plot_convergence(path: Path, rows: Sequence[Row], model: str, tolerance: float) -> None:
    """A curve per graph, and the share of graphs that have converged by each sweep."""
    figure, (curves, shares) = new_figure(columns=2, size=(9.5, 4.0))
    last = int(max(row["sweep"] for row in rows))
    for learned, label, method in ((0, "damped BP", "bp"), (1, safe_plot_label(model), model)):
        colour = style(method).color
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
    """RMSE on each of `splits`, by method. The splits have no order, so no line joins them."""
    figure, axes = new_figure(size=(max(7.0, 3.5 + 0.45 * len(splits)), 4.5))
    for index, (method, look) in enumerate(styles(errors).items()):
        places = np.arange(len(splits)) + _SPREAD * ((index + 0.5) / len(errors) - 0.5)
        label = safe_plot_label(title(method))
        axes.plot(places, errors[method], linestyle="none", markersize=5, label=label, **look._asdict())
    for place in range(0, len(splits), 2):
        axes.axvspan(place - 0.5, place + 0.5, color="0.94", zorder=0)
    axes.set_xlim(-0.5, len(splits) - 0.5)
    axes.grid(False, axis="x")
    axes.set_xticks(range(len(splits)), list(map(safe_plot_label, splits)), rotation=50, ha="right")
    axes.set_ylabel("RMSE of ln Z")
    if any(value > 0 for values in errors.values() for value in values):
        _logarithmic(axes)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    save_figure(figure, path)


def draw_cactus(axes: Any, answers: Mapping[str, Sequence[tuple[float, bool]]]) -> None:
    """Each method's (seconds, whether it is exact) for the formulas that it finished, fastest first."""
    for method, look in styles(answers).items():
        seconds, exact = np.array(sorted(answers[method])).reshape(-1, 2).T
        places, name = np.arange(1, len(seconds) + 1), safe_plot_label(title(method))
        axes.plot(places, seconds, color=look.color, linewidth=0.6)
        for chosen, kind, face in ((exact == 1, "exact", look.color), (exact == 0, "estimate", "white")):
            if chosen.any():
                points = {
                    "color": look.color,
                    "markerfacecolor": face,
                    "markersize": 4,
                    "markeredgewidth": 0.7,
                }
                axes.plot(places[chosen], seconds[chosen], "o", label=f"{name}: {kind}", **points)
    axes.set(xlabel="formulas answered", ylabel="seconds per formula")
    _logarithmic(axes)


def plot_runtimes(path: Path, rows: Sequence[Row]) -> None:
    """The cactus plot, and each method's error against the exact count."""
    figure, (cactus, errors) = new_figure(columns=2, size=(10.0, 4.0))
    methods: dict[str, list[Row]] = {}
    for row in rows:
        finished = methods.setdefault(row["method"], [])
        if not math.isnan(row["estimate"]):
            finished.append(row)
    draw_cactus(
        cactus, {name: [(row["seconds"], name in _EXACT) for row in part] for name, part in methods.items()}
    )
    errors.axhline(0, color="black", linewidth=0.8)
    for name, look in styles(methods).items():
        if name not in ("model_batched", *_EXACT):  # These repeat the model and the truth.
            part = methods[name]
            truth, misses = [row["ln_z"] for row in part], [row["estimate"] - row["ln_z"] for row in part]
            errors.plot(truth, misses, linestyle="none", markersize=4, **look._asdict())
    errors.set(xlabel="exact ln(count)", ylabel="estimate − exact")
    figure.legend(loc="outside right upper", frameon=False)
    save_figure(figure, path)


def _logarithmic(axes: Any) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
