"""`bpnn report`: tables and curves of ranked runs, each beside its untrained model and plain BP."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bpnn_lit.atomic import own_folder, write_atomically
from bpnn_lit.errors import BPNNError, ConfigError, FormatError
from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.ranking import Ranking, rankings
from bpnn_lit.report.run_plots import curve, draw_bp_line, label_learning_axes
from bpnn_lit.report.runs import Run, run_folders
from bpnn_lit.report.styles import styles
from bpnn_lit.report.summary import has_helped
from bpnn_lit.report.tables import markdown_table, number, terminal_table
from bpnn_lit.text import safe_markdown, safe_plot_label, safe_terminal
from bpnn_lit.training import folder as files

_CURVES = 10  # As many as `styles` has colours for.
_PANELS = 12  # Beyond these, the picture is too tall to read.
_LABEL_LENGTH = 70  # Characters that fit beside a panel.


def report(folders: Sequence[Path], output: Path | None = None, metric: str | None = None) -> str:
    """Write the comparison into `output`, by default `report` in the first folder. Returns what to print."""
    runs, left_out = _read(folders)
    if not runs:
        raise FormatError("; ".join([f"no finished run in {', '.join(map(str, folders))}", *left_out]))
    if metric and not any(metric in run.metrics for run in runs):
        raise ConfigError(f"no run has the metric {metric!r}; the first has {', '.join(runs[0].metrics)}")
    output = Path(output or own_folder(Path(folders[0], "report")))
    ranked = rankings(runs, metric)

    page, printed = ["# Comparison of runs"], []
    for ranking in ranked:
        if len(ranked) > 1:
            page.append(f"## {safe_markdown(ranking.title)}")
            printed.append(safe_terminal(ranking.title))
        table, warnings = _table(ranking), _warnings(ranking)
        page += [markdown_table(*table), *warnings]
        printed += [terminal_table(*table), *warnings, ""]
    page.append("± is the standard deviation over the runs of a row.")
    written = ["comparison.md", "comparison.csv", "runs.csv"]
    _write_csvs(output, ranked)
    if trained := [ranking for ranking in ranked if any(not g.runs[0].only_scored for g in ranking.groups)]:
        _plot_curves(output / "learning_curves.png", trained[:_PANELS])
        page.append("![Validation RMSE by epoch](learning_curves.png)")
        written.append("learning_curves.png")
    page += [safe_markdown(f"Left out: {reason}") for reason in left_out]
    write_atomically(output / "comparison.md", "\n\n".join(page) + "\n")
    regressions = [run for run in runs if run.config.get("objective") != "proposal"]
    if experiments := [run for run in regressions if run.config.get("choices", {}).get("experiment")]:
        from bpnn_lit.report.paper import write_paper_report

        written += [path.name for path in write_paper_report(experiments, output)]
    notes = [*(f"Left out: {reason}" for reason in left_out), f"Written to {output}: {', '.join(written)}"]
    return "\n".join([*printed, *map(safe_terminal, notes)])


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


def _yardsticks(ranking: Ranking) -> dict[str, str]:
    """By heading, the same metric for the untrained model and for plain BP, where some run has it."""
    keys = {"untrained": f"initial_{ranking.metric}", f"bp_{ranking.metric}": f"bp_{ranking.metric}"}
    runs = [run for group in ranking.groups for run in group.runs]
    return {heading: key for heading, key in keys.items() if any(key in run.metrics for run in runs)}


def _table(ranking: Ranking) -> tuple[list[str], list[list[str]]]:
    metric, yardsticks = ranking.metric, _yardsticks(ranking)
    return ["rank", *ranking.groups[0].settings, "runs", metric, "±", *yardsticks], [
        [str(rank), *group.settings.values(), str(len(group.runs))]
        + [number(group.mean(metric)), number(group.spread(metric))]
        + [number(group.mean(key)) for key in yardsticks.values()]
        for rank, group in enumerate(ranking.groups, 1)
    ]


def _warnings(ranking: Ranking) -> list[str]:
    idle = [
        str(rank)
        for rank, group in enumerate(ranking.groups, 1)
        if not math.isnan(before := group.mean(f"initial_{ranking.metric}"))
        and group.mean("parameters") != 0
        and not has_helped(before, group.mean(ranking.metric))
    ]
    return [f"No better than untrained: rank {', '.join(idle)}."] if idle else []


def _write_csvs(output: Path, ranked: Sequence[Ranking]) -> None:
    pooled: list[dict[str, Any]] = []
    single: list[dict[str, Any]] = []
    for ranking in ranked:
        among = {"ranked_among": ranking.title} if len(ranked) > 1 else {}
        for rank, group in enumerate(ranking.groups, 1):
            pooled.append({"rank": rank, **among, **group.settings, "runs": len(group.runs)})
            for metric in (ranking.metric, *_yardsticks(ranking).values()):
                pooled[-1] |= {f"{metric}_mean": group.mean(metric), f"{metric}_std": group.spread(metric)}
            single += [
                {"folder": str(run.folder), **group.settings, "seed": run.config.get("seed"), **run.metrics}
                for run in group.runs
            ]
    files.write_rows(output / "comparison.csv", pooled)
    files.write_rows(output / "runs.csv", single)


def _plot_curves(path: Path, ranked: Sequence[Ranking]) -> None:
    """A panel for each ranking. Rows with the same settings, but for the data, have one colour in all."""
    figure, _ = new_figure(rows=len(ranked), size=(10.0, 3.8 * len(ranked)))
    looks = styles(dict.fromkeys(name for ranking in ranked for name in _names(ranking)))
    for axes, ranking in zip(figure.axes, ranked, strict=True):
        groups = ranking.groups[:_CURVES]
        for rank, (group, name) in enumerate(zip(groups, _names(ranking), strict=True), 1):
            colour, label = looks[name].color, _short(f"{rank}. {name}")
            for run in group.runs:
                epochs, values = curve(run.history(), "val_rmse")
                marker = "o" if len(epochs) == 1 else None
                named = label if run is group.runs[0] else None
                axes.plot(epochs, values, color=colour, marker=marker, linewidth=1.2, label=named)
        # Simplification changes what BP gets, so one set of graphs can have two.
        for index, rmse in enumerate(set(filter(math.isfinite, (g.mean("bp_val_rmse") for g in groups)))):
            draw_bp_line(axes, rmse, None if index else "plain BP")
        label_learning_axes(axes, "validation RMSE of ln Z")
        axes.set_title(_short(ranking.title), loc="left")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    save_figure(figure, path)


def _names(ranking: Ranking) -> list[str]:
    """For the rows that get curves, the settings that differ within this ranking."""
    groups = ranking.groups
    varied = [key for key in groups[0].settings if len({group.settings[key] for group in groups}) > 1]
    return [
        ", ".join(f"{key}={group.settings[key]}" for key in varied if group.settings[key]) or "all runs"
        for group in groups[:_CURVES]
    ]


def _short(text: str) -> str:
    return safe_plot_label(text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…")
