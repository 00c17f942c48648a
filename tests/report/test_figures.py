from itertools import pairwise

import numpy as np
import pytest

from bpnn_lit.report import run_plots
from bpnn_lit.report.figures import new_figure
from bpnn_lit.report.paper import plots


@pytest.fixture
def figures(monkeypatch):
    drawn = []
    for module in (run_plots, plots):
        monkeypatch.setattr(module, "save_figure", lambda figure, path: drawn.append(figure))
    return drawn


def colours(figure):
    return {line.get_label(): line.get_color() for axes in figure.axes for line in axes.lines}


def predictions(truths):
    return [{"split": "val", "ln_z": ln_z, "estimate": ln_z, "bp": ln_z - 1} for ln_z in truths]


def test_test_sets_are_not_joined_and_a_method_keeps_its_colour(figures):
    for methods in (["BPNN", "Our default", "GIN", "BP"], ["GIN", "BP", "Polarised BP", "BPNN"]):
        plots.plot_shifts(None, ["a", "b"], dict.fromkeys(methods, (1.0, 2.0)))
    run_plots.plot_estimates(None, predictions([1.0, 2.0]), "gin")
    assert {line.get_linestyle() for line in figures[0].axes[0].lines} == {"None"}
    first, second, third = map(colours, figures)
    assert all(first[name] == second[name] for name in ("BPNN", "GIN", "BP"))
    assert (third["gin"], third["plain BP"]) == (first["GIN"], first["BP"])
    assert len(set((first | second).values())) == 5


@pytest.mark.parametrize("span", [(-58.0, -40.0), (-119.0, -101.0), (-1020.0, -1000.0)])
def test_tick_labels_do_not_touch(figures, span):
    run_plots.plot_estimates(None, predictions(np.linspace(*span)), "bpnn_d")
    figures[0].draw_without_rendering()
    for axes in figures[0].axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(right.x0 - left.x1 > 5 for left, right in pairwise(boxes))


def test_a_cactus_tells_estimates_from_exact_answers():
    _, axes = new_figure()
    plots.draw_cactus(axes, {"ours": [(0.3, False), (0.1, True), (0.2, False)], "F2": []})
    points = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert (points["ours: exact"], points["ours: estimate"]) == ([[1, 0.1]], [[2, 0.2], [3, 0.3]])
