"""Figures with no window and no global state, saved atomically."""

import io
import warnings
from pathlib import Path
from typing import Any

from bpnn_lit.atomic import write_atomically


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.0, 4.5)) -> tuple[Any, Any]:
    """A figure and its axes, as from `subplots`. `size` is in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, axes


def save_figure(figure: Any, path: Path) -> None:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(content, format="png", dpi=120)
    write_atomically(path, content.getvalue())
