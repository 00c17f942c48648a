"""`bpnn report`: runs ranked by a metric, showing only the settings that differ, with seeds pooled."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import BPNNError, ConfigError, FormatError
from bpnn_lit.report.differences import differing_settings
from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.run_plots import curve, label_learning_axes
from bpnn_lit.report.runs import Run, run_folders
from bpnn_lit.report.tables import markdown_table, number, terminal_table
from bpnn_lit.text import safe_markdown, safe_plot_label, safe_terminal
from bpnn_lit.training import folder as files

_CURVES = 10  # As many as there are default colours.
_HIGHER_IS_BETTER = ("_fraction", "_speedup")


@dataclass(frozen=True)
class Group:
    """Runs that differ in nothing but their seed."""

    settings: dict[str, str]
    runs: list[Run]

    def mean(self, metric: str) -> float:
        return statistics.fmean(run.metrics.get(metric, math.nan) for run in self.runs)

    def spread(self, metric: str) -> float:
        """The sample standard deviation. NaN for a single run."""
        if len(self.runs) == 1 or not math.isfinite(self.mean(metric)):
            return math.nan
        return statistics.stdev(run.metrics[metric] for run in self.runs)


def report(folders: Sequence[Path], output: Path | None = None, metric: str = "val_rmse") -> str:
    """Write the comparison into `output`, by default `report` in the first folder. Returns what to print."""
    runs, left_out = _read(folders)
    if not runs:
        raise FormatError("; ".join([f"no finished run in {', '.join(map(str, folders))}", *left_out]))
    if not any(metric in run.metrics for run in runs):
        raise ConfigError(f"no run has the metric {metric!r}; the first has {', '.join(runs[0].metrics)}")
    output = Path(output or Path(folders[0], "report"))
    groups = ranked_groups(runs, metric)
    plain_bp = f"bp_{metric}" if any(f"bp_{metric}" in run.metrics for run in runs) else None

    header = ["rank", *groups[0].settings, "runs", metric, "±", *([plain_bp] if plain_bp else [])]
    table = [
        [str(rank), *group.settings.values(), str(len(group.runs))]
        + [number(group.mean(metric)), number(group.spread(metric))]
        + ([number(group.mean(plain_bp))] if plain_bp else [])
        for rank, group in enumerate(groups, 1)
    ]
    _write_csvs(output, groups, [metric, *([plain_bp] if plain_bp else [])])
    _plot_curves(output / "learning_curves.png", groups[:_CURVES])
    page = [
        "# Comparison of runs",
        markdown_table(header, table),
        "± is the standard deviation over the runs of a row.",
        "![Validation RMSE by epoch](learning_curves.png)",
        *(safe_markdown(f"Left out: {reason}") for reason in left_out),
    ]
    write_atomically(output / "comparison.md", "\n\n".join(page) + "\n")
    written = ["comparison.md", "comparison.csv", "runs.csv", "learning_curves.png"]
    if experiments := [run for run in runs if run.config.get("choices", {}).get("experiment")]:
        from bpnn_lit.report.paper import write_paper_report

        written += [path.name for path in write_paper_report(experiments, output)]
    notes = [*(f"Left out: {reason}" for reason in left_out), f"Written to {output}: {', '.join(written)}"]
    return "\n".join([terminal_table(header, table), "", *map(safe_terminal, notes)])


def ranked_groups(runs: Sequence[Run], metric: str) -> list[Group]:
    """Best first. A group in which a run lacks the metric comes last."""
    groups: dict[tuple[str, ...], Group] = {}
    for run, settings in zip(runs, differing_settings([run.config for run in runs]), strict=True):
        groups.setdefault(tuple(settings.values()), Group(settings, [])).runs.append(run)
    sign = -1 if metric.endswith(_HIGHER_IS_BETTER) else 1

    def rank(group: Group) -> float:
        return math.inf if math.isnan(group.mean(metric)) else sign * group.mean(metric)

    return sorted(groups.values(), key=rank)


def _read(folders: Sequence[Path]) -> tuple[list[Run], list[str]]:
    """The finished runs, and why each other folder is not one."""
    runs, left_out = [], []
    for folder in run_folders(folders):
        try:
            if (folder / files.METRICS).is_file():
                run = Run.read(folder)
                run.history()
                runs.append(run)
            elif (folder / files.ERROR).is_file():
                lines = (folder / files.ERROR).read_text("utf-8", "replace").splitlines()
                left_out.append(f"{folder} failed: {''.join(lines[-1:])}")
            else:
                files.read_config(folder)
                left_out.append(f"{folder} has not finished")
        except (BPNNError, OSError) as error:
            left_out.append(str(error))
    return runs, left_out


def _write_csvs(output: Path, groups: Sequence[Group], metrics: Sequence[str]) -> None:
    pooled: list[dict[str, Any]] = []
    single: list[dict[str, Any]] = []
    for rank, group in enumerate(groups, 1):
        pooled.append({"rank": rank, **group.settings, "runs": len(group.runs)})
        for metric in metrics:
            pooled[-1] |= {f"{metric}_mean": group.mean(metric), f"{metric}_std": group.spread(metric)}
        single += [
            {"folder": str(run.folder), **group.settings, "seed": run.config.get("seed"), **run.metrics}
            for run in group.runs
        ]
    files.write_rows(output / "comparison.csv", pooled)
    files.write_rows(output / "runs.csv", single)


def _plot_curves(path: Path, groups: Sequence[Group]) -> None:
    figure, axes = new_figure(size=(7.0, 4.5 + 0.2 * len(groups)))
    for index, group in enumerate(groups):
        name = ", ".join(f"{key}={value}" for key, value in group.settings.items() if value) or "all runs"
        label = safe_plot_label(f"{index + 1}. {name if len(name) <= 90 else name[:89] + '…'}")
        for run in group.runs:
            epochs, values = curve(run.history(), "val_rmse")
            marker = "o" if len(epochs) == 1 else None
            named = label if run is group.runs[0] else None
            axes.plot(epochs, values, color=f"C{index}", marker=marker, linewidth=1.2, label=named)
    label_learning_axes(axes, "validation RMSE of ln Z")
    figure.legend(loc="outside lower left", fontsize="small", frameon=False)
    save_figure(figure, path)
