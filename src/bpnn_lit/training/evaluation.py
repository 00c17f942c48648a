"""One scoring path for the model, plain BP and every other baseline."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.domains.batching import SCORING_BATCH, cut_into_batches
from bpnn_lit.domains.example import Example
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn import Model
from bpnn_lit.training.folder import Row

Baseline = Callable[[list[FactorGraph]], Sequence[float]]


@dataclass
class Evaluation:
    metrics: dict[str, float] = field(default_factory=dict)
    predictions: list[Row] = field(default_factory=list)


@torch.no_grad()
def predict(
    model: Model, examples: Sequence[Example], max_edges: int
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each example's estimate of ln Z, and whether its messages converged."""
    ln_z, converged = [], []
    for part in cut_into_batches(examples, SCORING_BATCH, max_edges):
        result = model(model.collate([example.graph for example in part]))
        ln_z += result.ln_z.tolist()
        converged += result.converged.tolist()
    return np.array(ln_z), np.array(converged)


def errors_of(estimates: ArrayLike, examples: Sequence[Example]) -> NDArray[np.float64]:
    """Estimate minus truth, which is 0 where both say that Z is 0."""
    truth = np.array([example.ln_z for example in examples])
    return np.subtract(estimates, truth, out=np.zeros(len(truth)), where=estimates != truth)


def rmse(errors: NDArray[np.float64]) -> float:
    return math.hypot(*errors) / math.sqrt(len(errors)) if len(errors) else math.nan


def evaluate(
    model: Model,
    bp: Model,
    baselines: Mapping[str, Baseline],
    splits: Mapping[str, list[Example]],
    max_edges: int,
) -> Evaluation:
    """Scores the model and BP on every split, and the baselines, which may be slow, on all but "train"."""
    evaluation = Evaluation()
    metrics = evaluation.metrics
    for split, examples in splits.items():
        metrics[f"{split}_graphs"] = len(examples)
        columns: dict[str, NDArray[np.generic]] = {}
        if (is_estimated := _is_estimated(examples)).any():
            metrics[f"{split}_estimated_label_graphs"] = int(is_estimated.sum())
            columns["estimated_label"] = is_estimated.astype(int)
        for prefix, column, network in (("", "estimate", model), ("bp_", "bp", bp)):
            started = time.perf_counter()
            estimates, converged = predict(network, examples, max_edges)
            metrics[f"{prefix}{split}_seconds"] = time.perf_counter() - started
            metrics[f"{prefix}{split}_converged_fraction"] = float(converged.mean())
            metrics |= scores(f"{prefix}{split}", estimates, examples)
            columns |= {column: estimates, f"{prefix}converged": converged.astype(int)}
        for name, baseline in baselines.items() if split != "train" else ():
            started = time.perf_counter()
            columns[name] = estimates = np.array(
                baseline([example.graph for example in examples]), np.float64
            )
            metrics[f"{name}_{split}_seconds"] = time.perf_counter() - started
            answered = ~np.isnan(estimates)
            metrics[f"{name}_{split}_unanswered"] = int((~answered).sum())
            scored = [example for example, ok in zip(examples, answered, strict=True) if ok]
            metrics |= scores(f"{name}_{split}", estimates[answered], scored)
        evaluation.predictions += [
            {"name": example.name, "family": example.family, "split": split, "group": example.group}
            | {"ln_z": float(example.ln_z)}
            | {column: values[index].item() for column, values in columns.items()}
            for index, example in enumerate(examples)
        ]
    return evaluation


def untrained_scores(model: Model, splits: Mapping[str, list[Example]], max_edges: int) -> dict[str, float]:
    """The `initial_` metrics, for every split but "train"."""
    found: dict[str, float] = {}
    for split, examples in splits.items():
        if split != "train":
            found |= scores(f"initial_{split}", predict(model.eval(), examples, max_edges)[0], examples)
    return found


def scores(prefix: str, estimates: NDArray[np.float64], examples: Sequence[Example]) -> dict[str, float]:
    errors = errors_of(estimates, examples)
    median = float(np.median(np.abs(errors))) if len(errors) else math.nan
    found = {f"{prefix}_rmse": rmse(errors), f"{prefix}_median_error": median}
    if (is_estimated := _is_estimated(examples)).any():
        found[f"{prefix}_exact_label_rmse"] = rmse(errors[~is_estimated])
        found[f"{prefix}_estimated_label_rmse"] = rmse(errors[is_estimated])
    families = sorted({example.family for example in examples})
    for family in families if len(families) > 1 else ():
        found[f"{prefix}_rmse/{family}"] = rmse(errors[[example.family == family for example in examples]])
    return found


def _is_estimated(examples: Sequence[Example]) -> NDArray[np.bool_]:
    return np.array([example.interval is not None for example in examples], np.bool_)
