"""Runs pooled over their seeds, and ranked among those that were scored on the same graphs."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from bpnn_lit.report.differences import differing_settings, scored_data
from bpnn_lit.report.runs import Run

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


@dataclass(frozen=True)
class Ranking:
    """The groups on one set of graphs, best first. A group in which a run lacks the metric comes last."""

    title: str
    metric: str
    groups: list[Group]


def rankings(runs: Sequence[Run], metric: str | None) -> list[Ranking]:
    """With no `metric`, runs that trained go by val_rmse, and those that only scored by test_rmse."""
    by_data: dict[tuple[str, str], dict[tuple[str, ...], Group]] = {}
    for run, settings in zip(runs, differing_settings([run.config for run in runs]), strict=True):
        key = metric or ("test_rmse" if run.only_scored else "val_rmse")
        groups = by_data.setdefault((key, scored_data(run.config, key)), {})
        groups.setdefault(tuple(settings.values()), Group(settings, [])).runs.append(run)
    titles = _titles([next(iter(groups.values())).runs[0] for groups in by_data.values()])
    return [
        Ranking(title, key, _best_first(list(groups.values()), key))
        for title, ((key, _), groups) in zip(titles, by_data.items(), strict=True)
    ]


def _titles(runs: Sequence[Run]) -> list[str]:
    """What tells the runs' data apart."""
    data = [
        {
            "choices": {"domain": run.config.get("choices", {}).get("domain")},
            "domain": run.config.get("domain") or {},
        }
        for run in runs
    ]
    return [
        ", ".join(f"{key}={value}" for key, value in (config["choices"] | settings).items() if value)
        for config, settings in zip(data, differing_settings(data), strict=True)
    ]


def _best_first(groups: list[Group], metric: str) -> list[Group]:
    sign = -1 if metric.endswith(_HIGHER_IS_BETTER) else 1
    return sorted(
        groups, key=lambda group: math.inf if math.isnan(mean := group.mean(metric)) else sign * mean
    )
