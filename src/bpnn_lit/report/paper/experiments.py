"""For `bpnn report`: a section per experiment, with whatever tables and figures its runs support."""

import math
import re
import statistics
from collections.abc import Sequence
from pathlib import Path

from bpnn_lit.atomic import write_atomically
from bpnn_lit.report.differences import differing_settings
from bpnn_lit.report.paper.figures import RUN_FIGURES
from bpnn_lit.report.paper.plots import CONVERGENCE, RUNTIMES, plot_shifts
from bpnn_lit.report.runs import Run
from bpnn_lit.report.tables import markdown_table, number
from bpnn_lit.text import safe_markdown

_UNLEARNED = " (unlearned)"
_STUDY_METRIC = re.compile(
    r"^(bp_)?(converged_fraction|median_sweeps|max_overshoot)|speedup|where_bp|_marginal_|_median_seconds|_finished_"
)


def mean_and_spread(values: Sequence[float]) -> str:
    """The mean, with the sample standard deviation when there are several values and they differ."""
    mean = statistics.fmean(values)
    if len(set(values)) == 1 or not math.isfinite(mean):
        return number(mean)
    spread = statistics.stdev(values)
    # Below the mean's last digit, a spread is rounding noise.
    return f"{number(mean)} ± {number(float(f'{spread:.2g}')) if spread > abs(mean) * 1e-4 else 0}"


def write_paper_report(runs: Sequence[Run], output: Path) -> list[Path]:
    """Write experiments.md and its figures into `output`, and return their paths."""
    experiments: dict[str, list[Run]] = {}
    for run in runs:
        experiments.setdefault(str(run.config["choices"]["experiment"]), []).append(run)
    page = ["# Experiments", "Errors are RMSE of ln Z. ± is the standard deviation over seeds."]
    figures: list[Path] = []
    for name, members in experiments.items():
        variants = _variants(members)
        drawn = _figures(variants, output / re.sub(r"[^\w-]", "_", name, flags=re.ASCII))
        page += [f"## {safe_markdown(name)}", *_tables(variants)]
        page += [f"![{path.stem}]({path.name})" for path in drawn]
        figures += drawn
    write_atomically(output / "experiments.md", "\n\n".join(page) + "\n")
    return [output / "experiments.md", *figures]


def _variants(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs that differ only in their seed, under the settings that set them apart."""
    variants: dict[str, list[Run]] = {}
    for run, settings in zip(runs, differing_settings([run.config for run in runs]), strict=True):
        name = ", ".join(f"{key}={value}" for key, value in settings.items() if value)
        variants.setdefault(name or run.config["model"]["name"], []).append(run)
    return variants


def _values(runs: Sequence[Run], metric: str) -> list[float]:
    return [run.metrics.get(metric, math.nan) for run in runs]


def _splits(variants: dict[str, list[Run]]) -> list[str]:
    keys = (key for runs in variants.values() for key in runs[0].metrics if key.endswith("_graphs"))
    return list(dict.fromkeys(key.removesuffix("_graphs") for key in keys))


def _methods(variants: dict[str, list[Run]]) -> dict[str, tuple[list[Run], str]]:
    """(runs, metric prefix) for each variant, trained and untrained, and once for each baseline and data."""
    methods = {name: (runs, "") for name, runs in variants.items()}
    data = {
        name: repr((runs[0].config["domain"], runs[0].config["simplify"])) for name, runs in variants.items()
    }
    for name, runs in variants.items():
        if runs[0].metrics.get("epochs"):
            methods[f"{name} (untrained)"] = (runs, "initial_")
    seen = set()
    for name, runs in variants.items():
        for baseline in ("bp", *runs[0].config["baselines"]):
            if (baseline, data[name]) not in seen:
                seen.add((baseline, data[name]))
                title = baseline if len(set(data.values())) == 1 else f"{baseline}, beside {name}"
                methods[title + _UNLEARNED] = (runs[:1], f"{baseline}_")
    return methods


def _tables(variants: dict[str, list[Run]]) -> list[str]:
    metrics = dict.fromkeys(key for runs in variants.values() for key in runs[0].metrics)
    columns = {split: f"{split}_rmse" for split in _splits(variants)}
    columns |= {key.replace("_rmse/", ": "): key for key in metrics if key.startswith("val_rmse/")}
    cells = [["method", *columns]] + [
        [name, *(mean_and_spread(_values(runs, prefix + metric)) for metric in columns.values())]
        for name, (runs, prefix) in _methods(variants).items()
    ]
    if len(cells[0]) > len(cells):  # Keep the longer side running down the page.
        cells = [list(line) for line in zip(["split", *columns], *cells[1:], strict=True)]
    tables = [markdown_table(cells[0], cells[1:])]
    if studied := [key for key in metrics if _STUDY_METRIC.search(key)]:
        rows = [
            [key, *(mean_and_spread(_values(runs, key)) for runs in variants.values())] for key in studied
        ]
        tables.append(markdown_table(["measure", *variants], rows))
    return tables


def _figures(variants: dict[str, list[Run]], stem: Path) -> list[Path]:
    """The figures of one run show each variant's first seed."""
    drawn = []
    held_out = [split for split in _splits(variants) if split != "train"]
    if len(held_out) > 2:
        drawn.append(stem.with_name(f"{stem.name}_shifts.png"))
        errors = {
            name.removesuffix(_UNLEARNED): [
                statistics.fmean(_values(runs, f"{prefix}{split}_rmse")) for split in held_out
            ]
            for name, (runs, prefix) in _methods(variants).items()
        }
        plot_shifts(drawn[-1], held_out, errors)
    for index, (run, *_) in enumerate(variants.values(), 1):
        sources = {"convergence": CONVERGENCE, "runtimes": RUNTIMES}
        kinds = [kind for kind, source in sources.items() if (run.folder / source).is_file()]
        for kind in kinds or (["estimates"] if index == 1 else []):
            drawn.append(stem.with_name(f"{stem.name}_{kind}_{index}.png"))
            RUN_FIGURES[kind](drawn[-1], run)
    return drawn
