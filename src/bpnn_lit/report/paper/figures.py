"""The figures that are drawn from one run folder, by name."""

from collections.abc import Callable
from pathlib import Path

from bpnn_lit.report.paper.plots import CONVERGENCE, RUNTIMES, plot_convergence, plot_runtimes
from bpnn_lit.report.run_plots import plot_estimates
from bpnn_lit.report.runs import Run
from bpnn_lit.training.folder import read_rows


def _convergence(path: Path, run: Run) -> None:
    model = run.config["model"]
    plot_convergence(path, read_rows(run.folder / CONVERGENCE), model["name"], model["tolerance"])


def _runtimes(path: Path, run: Run) -> None:
    plot_runtimes(path, read_rows(run.folder / RUNTIMES, ("name", "method")))


def _estimates(path: Path, run: Run) -> None:
    plot_estimates(path, run.predictions(), run.config["model"]["name"])


RUN_FIGURES: dict[str, Callable[[Path, Run], None]] = {
    "convergence": _convergence,
    "runtimes": _runtimes,
    "estimates": _estimates,
}
