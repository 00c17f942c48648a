"""What a run prints when it ends."""

import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from bpnn_lit.report.tables import number, terminal_table
from bpnn_lit.text import safe_terminal

# Training that moves the validation error by less than this share of it has changed nothing that matters.
_NOTICEABLE = 0.01


def summary(
    metrics: Mapping[str, float], splits: Sequence[str], model: str, baselines: Sequence[str], folder: Path
) -> str:
    lines = ["", score_table(metrics, splits, model, baselines), ""]
    if metrics["epochs"]:
        lines.append(
            f"Kept epoch {metrics['best_epoch']} of {metrics['epochs']}. {effect_of_training(metrics)}"
        )
    if "compared_count" in metrics:
        lines.append(beside_the_default(metrics))
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    lines.append(safe_terminal(f"Use the model: bpnn estimate FILE --model {shlex.quote(str(shown))}"))
    return "\n".join(lines)


def score_table(
    metrics: Mapping[str, float], splits: Sequence[str], model: str, baselines: Sequence[str]
) -> str:
    columns = {"": model} | ({"initial_": "untrained"} if metrics["parameters"] else {})
    columns |= {"bp_": "plain BP"} | {f"{name}_": name for name in baselines}

    def scores(key: str) -> list[str]:
        return [number(metrics.get(prefix + key, math.nan)) for prefix in columns]

    rows = []
    for split in splits:
        rows.append([split, str(metrics[f"{split}_graphs"]), *scores(f"{split}_rmse")])
        if estimated := metrics.get(f"{split}_estimated_label_graphs"):
            for kind, graphs in (("exact", metrics[f"{split}_graphs"] - estimated), ("estimated", estimated)):
                rows.append([f"  {kind} labels", str(graphs), *scores(f"{split}_{kind}_label_rmse")])
        by_family = [key for key in metrics if key.startswith(f"{split}_rmse/") and split != "train"]
        rows += [[f"  {key.removeprefix(f'{split}_rmse/')}", "", *scores(key)] for key in by_family]
    return terminal_table(["RMSE of ln Z", "graphs", *columns.values()], rows)


def has_helped(error_before: float, error_after: float) -> bool:
    return error_after < error_before * (1 - _NOTICEABLE)


def effect_of_training(metrics: Mapping[str, float]) -> str:
    before, after = metrics["initial_val_rmse"], metrics["val_rmse"]
    change = f"validation RMSE went from {number(before)} to {number(after)}."
    if metrics["best_epoch"] == 0:
        return "Training did not help: no epoch was better than the untrained weights, so those are kept."
    if has_helped(before, after):
        return f"Training helped: {change}"
    if after <= before * (1 + _NOTICEABLE):
        return f"Training changed nothing: {change}"
    return f"Training did harm: {change}"


def beside_the_default(metrics: Mapping[str, float]) -> str:
    ours, theirs = (
        f"RMSE {number(metrics[f'compared_{name}_rmse'])} "
        f"at {number(1e3 * metrics[f'compared_{name}_seconds'])} ms"
        for name in ("model", "default")
    )
    is_ahead = metrics["compared_model_rmse"] < metrics["compared_default_rmse"]
    verdict = "This model is the more accurate." if is_ahead else "The default is at least as accurate."
    return (
        f"On {metrics['compared_count']} of the validation graphs, this model has {ours} each.\n"
        f"The default counter (no --model) has {theirs}. {verdict}"
    )


def to_go_on(folder: Path) -> str:
    return f"To go on: python -m bpnn_lit.train resume={shlex.quote(str(folder))}"
