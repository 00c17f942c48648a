"""The two plots in every run folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.styles import style
from bpnn_lit.text import safe_plot_label
from bpnn_lit.training.folder import Row

_TICKS = 5  # As many labels such as −117.5 as fit under one panel.


def plot_estimates(
    path: Path, predictions: Sequence[Row], model: str, splits: Sequence[str] = ("val",)
) -> None:
    """Estimate against truth, and beside it the error, which the first panel is too coarse to show."""
    rows = [row for row in predictions if row["split"] in splits]
    truth = [row["ln_z"] for row in rows]
    figure, (values, errors) = new_figure(columns=2, size=(9.0, 4.0))
    values.plot([min(truth), max(truth)], [min(truth), max(truth)], color="black", linewidth=0.8)
    errors.axhline(0, color="black", linewidth=0.8)
    # BP's crosses are the larger, so that they show where the two agree.
    for column, label, method, size in (
        ("bp", "plain BP", "bp", 6),
        ("estimate", safe_plot_label(model), model, 3),
    ):
        points = {"linestyle": "none", "markersize": size, **style(method)._asdict()}
        values.plot(truth, [row[column] for row in rows], label=label, **points)
        errors.plot(truth, [row[column] - row["ln_z"] for row in rows], **points)
    for panel in (values, errors):
        panel.locator_params(axis="x", nbins=_TICKS)
    values.set(xlabel="exact ln Z", ylabel="estimated ln Z")
    errors.set(xlabel="exact ln Z", ylabel="estimate − exact")
    values.legend()
    figure.suptitle(f"{len(rows)} {'validation' if list(splits) == ['val'] else 'test'} graphs")
    save_figure(figure, path)


def plot_learning(path: Path, history: Sequence[Row], bp_val_rmse: float, model: str) -> None:
    figure, axes = new_figure()
    axes.plot(*curve(history, "train_rmse"), color=style(model).color, linestyle=":", label="train")
    axes.plot(*curve(history, "val_rmse"), color=style(model).color, label="validation")
    draw_bp_line(axes, bp_val_rmse, "plain BP, validation")
    label_learning_axes(axes, "RMSE of ln Z")
    axes.legend()
    save_figure(figure, path)


def draw_bp_line(axes: Any, rmse: float, label: str | None) -> None:
    axes.axhline(rmse, color=style("bp").color, linestyle="--", linewidth=1.0, label=label)


def curve(history: Sequence[Row], metric: str) -> tuple[list[float], list[float]]:
    """The epochs at which `metric` was measured, and its values."""
    rows = [row for row in history if math.isfinite(row.get(metric, math.nan))]
    return [row["epoch"] for row in rows], [row[metric] for row in rows]


def label_learning_axes(axes: Any, quantity: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(xlabel="epoch", ylabel=quantity)
    axes.xaxis.get_major_locator().set_params(integer=True)
    values = [value for line in axes.lines for value in line.get_ydata() if 0 < value < math.inf]
    if values and max(values) > 5 * min(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(values) < 1e3 * min(values) else (1,)))
        # The default labels are typeset as mathematics, which takes longer than the rest of the plot.
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
