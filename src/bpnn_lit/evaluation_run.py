"""A run that only scores a saved model, and leaves the files that a training run would."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import belief_propagation, build_model, load_model
from bpnn_lit.report.run_plots import plot_estimates
from bpnn_lit.report.summary import score_table
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.evaluation import evaluate, scores, untrained_scores
from bpnn_lit.training.plugins import bound, domain_of
from bpnn_lit.training.settings import EvalSettings
from bpnn_lit.training.tracking import Tracker


def run(
    config: Mapping[str, Any], settings: EvalSettings, folder: Path, tracker: Tracker
) -> dict[str, float]:
    """Scores every split but "train", and returns the metrics."""
    baselines = {name: bound(f"baselines.{name}", section, 1) for name, section in settings.baselines.items()}
    model, simplify, _ = load_model(settings.run, settings.kernels)
    simplify, name = settings.simplify or simplify, model.architecture.name
    torch.set_num_threads(settings.threads)
    choices = config["choices"] | {"model": name}
    files.write_config(
        folder, {**config, "model": model.architecture.to_dict(), "simplify": simplify, "choices": choices}
    )

    data = domain_of(settings.domain, simplify)
    splits = {split: examples for split, examples in data.examples().items() if split != "train"}
    if not splits:
        raise ConfigError("the domain has no labelled graph outside its training split")
    bp = belief_propagation(kernels=settings.kernels)
    evaluation = evaluate(model, bp, baselines, splits, settings.batch.max_edges)
    metrics = evaluation.metrics | {"parameters": sum(weight.numel() for weight in model.parameters())}
    tested = [split for split in splits if split != "val"] or ["val"]
    rows = [row for row in evaluation.predictions if row["split"] in tested]
    scored = dict(splits)
    if "test" not in splits:
        # As under `Trainer.test`, the test sets together stand in for it, or else the validation set.
        scored["test"] = [example for split in tested for example in splits[split]]
        metrics["test_graphs"] = len(rows)
        for prefix, column in (("", "estimate"), ("bp_", "bp")):
            metrics |= scores(f"{prefix}test", np.array([row[column] for row in rows]), scored["test"])
    if metrics["parameters"]:
        torch.default_generator.manual_seed(settings.seed)
        untrained = build_model(model.architecture, settings.kernels)
        metrics |= untrained_scores(untrained, scored, settings.batch.max_edges)

    files.write_rows(folder / files.PREDICTIONS, evaluation.predictions)
    if settings.plots:
        plot_estimates(folder / files.ESTIMATES_PLOT, evaluation.predictions, name, tested)
    tracker.log_results(metrics, evaluation.predictions)
    files.write_metrics(folder, metrics)  # Last, since it marks the run as finished.
    table = score_table(metrics, list(splits), name, list(baselines))
    print(f"\n{table}\n\n{safe_terminal(f'Written to {folder}')}", flush=True)
    return metrics
