"""What a run prints when it ends."""

import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from bpnn_lit.report.tables import number, terminal_table
from bpnn_lit.text import safe_terminal


def summary(
    metrics: Mapping[str, float], splits: Sequence[str], model: str, baselines: Sequence[str], folder: Path
) -> str:
    prefixes = ["", "bp_", *(f"{name}_" for name in baselines)]

    def scores(key: str) -> list[str]:
        return [number(metrics.get(prefix + key, math.nan)) for prefix in prefixes]

    rows = []
    for split in splits:
        rows.append([split, str(metrics[f"{split}_graphs"]), *scores(f"{split}_rmse")])
        by_family = [key for key in metrics if key.startswith(f"{split}_rmse/") and split != "train"]
        rows += [[f"  {key.removeprefix(f'{split}_rmse/')}", "", *scores(key)] for key in by_family]
    lines = ["", terminal_table(["RMSE of ln Z", "graphs", model, "plain BP", *baselines], rows), ""]
    if metrics["epochs"]:
        lines.append(
            f"Kept epoch {metrics['best_epoch']} of {metrics['epochs']}. "
            f"Before training, validation RMSE was {number(metrics['initial_val_rmse'])}."
        )
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    lines.append(safe_terminal(f"Use the model: bpnn estimate FILE --model {shlex.quote(str(shown))}"))
    return "\n".join(lines)
