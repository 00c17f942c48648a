"""A specialist, the shipped model and nothing learned, at equal time on graphs that have no labels."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.domains.notices import listed, notify, with_progress
from bpnn_lit.estimation import estimate
from bpnn_lit.estimation.counting import count
from bpnn_lit.estimation.result import NOT_SAMPLED, Result
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.training.folder import Row

COUNTERS = ("specialist", "shipped", "unlearned")
REFERENCE_TIME = 25  # Times the others', which makes a sampler's error five times smaller than theirs.
_REFERENCE_TOLERANCE = 0.01  # In nats. No user would notice a smaller difference.
_FLIPS = 4000  # They give a chance near 0.05 to within a tenth of itself.


def compare_counters(
    model: Path, formulas: Mapping[str, FactorGraph], graphs: int, timeout: float
) -> list[Row]:
    """A row for each of up to `graphs` formulas, evenly spaced, less those with no known solution."""
    choices: list[dict[str, Any]] = [{"model": model}, {}, {"method": "sampling"}]
    rows, unknown, every = list[Row](), [], list(formulas)
    graphs = min(graphs, len(every))
    names = [every[index * len(every) // graphs] for index in range(graphs)]
    for name in with_progress(names, "Comparing", len(names)):
        graph = formulas[name]
        if (reference := _reference(graph, REFERENCE_TIME * timeout)) is None:
            unknown.append(name)
            continue
        row = {
            "name": name,
            "reference": reference.ln_z,
            "reference_is_exact": int(reference.kind == "exact"),
        }
        for counter, choice in zip(COUNTERS, choices, strict=True):
            if not rows:  # Loading a model and its kernels is not to be charged to the first formula.
                estimate(graph, timeout=timeout, **choice)
            found = estimate(graph, timeout=timeout, tolerance=0, **choice)
            low, high = found.interval or (found.ln_z, found.ln_z)
            row |= {counter: found.ln_z, f"{counter}_low": low, f"{counter}_high": high}
        rows.append(row)
    if unknown:
        notify(f"left {len(unknown)} files with no known solution out of the comparison: {listed(unknown)}")
    return rows


def _reference(graph: FactorGraph, timeout: float) -> Result | None:
    """With nothing learned, and with a seed of its own, so that it shares no luck with any of the three."""
    found = count(
        graph, checked_settings(method="sampling", timeout=timeout, tolerance=_REFERENCE_TOLERANCE), 1
    )
    if not isinstance(found, Result) or not math.isfinite(found.ln_z):
        return None
    return None if NOT_SAMPLED in found.notes else found


def scores(rows: Sequence[Row]) -> dict[str, float]:
    """`A_B_chance` is how often luck alone would put two equal counters as far apart as A and B are."""
    metrics: dict[str, float] = {"compared_count": len(rows)}
    if not rows:
        return metrics
    metrics["compared_exact_references"] = sum(row["reference_is_exact"] for row in rows)
    errors = {name: np.array([abs(row[name] - row["reference"]) for row in rows]) for name in COUNTERS}
    for name in COUNTERS:
        covered = [
            row[f"{name}_low"] - 1e-6 <= row["reference"] <= row[f"{name}_high"] + 1e-6 for row in rows
        ]
        metrics[f"compared_{name}_rmse"] = math.sqrt(np.square(errors[name]).mean())
        metrics[f"compared_{name}_median_error"] = float(np.median(errors[name]))
        metrics[f"compared_{name}_covered_fraction"] = float(np.mean(covered))
    for first, second in (("specialist", "shipped"), ("specialist", "unlearned"), ("unlearned", "shipped")):
        metrics[f"compared_{first}_{second}_gain"], metrics[f"compared_{first}_{second}_chance"] = (
            _paired_test(errors[first], errors[second])
        )
    return metrics


def _paired_test(first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[float, float]:
    """The geometric mean of second / first, and Fisher's two-sided permutation test of it.

    Ratios, as one hard formula would decide a test on differences.
    """
    ln_ratios = np.log(np.maximum(second, _REFERENCE_TOLERANCE) / np.maximum(first, _REFERENCE_TOLERANCE))
    flipped = np.random.default_rng(0).choice([-1, 1], (_FLIPS, len(ln_ratios))) @ ln_ratios
    return math.exp(ln_ratios.mean()), float(np.mean(np.abs(flipped) >= abs(ln_ratios.sum()) - 1e-9))
