"""What a specialist's run prints when it ends."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from bpnn_lit.report.tables import number, terminal_table
from bpnn_lit.text import safe_terminal

_NAMES = {"specialist": "this model", "shipped": "the shipped model", "unlearned": "nothing learned"}
_LUCK = 0.05  # The customary level. It takes at least six formulas to get under it.


def specialist_summary(metrics: Mapping[str, float], timeout: float, folder: Path) -> str:
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    use = safe_terminal(f"bpnn estimate FILE --model {shlex.quote(str(shown))}")
    lines = [
        "",
        f"Kept epoch {metrics['best_epoch']} of {metrics['epochs']}. The sampler's error on the validation "
        f"files went from {number(metrics['initial_val_rmse'])} to {number(metrics['val_rmse'])}.",
        "",
    ]
    if not (count := metrics["compared_count"]):
        return "\n".join([*lines, f"No file was compared, so it is not known whether this helps: {use}"])
    rows = [
        [
            label,
            *(number(metrics[f"compared_{name}_{key}"]) for key in ("rmse", "median_error")),
            f"{metrics[f'compared_{name}_covered_fraction']:.0%}",
        ]
        for name, label in _NAMES.items()
    ]
    header = [f"{count} held-out files, {timeout:g} s each", "RMSE of ln Z", "median error", "in interval"]
    references = (
        f"Errors are from a longer count with nothing learned, which was exact for "
        f"{metrics['compared_exact_references']} of the {count}."
    )
    return "\n".join([*lines, terminal_table(header, rows), "", references, advice(metrics, use)])


def advice(metrics: Mapping[str, float], use: str) -> str:
    """The default stands unless another is measurably better."""
    if _standing(metrics, "specialist", "shipped") > 0:
        beside = {
            1: "than the shipped model and than nothing learned",
            0: "than the shipped model, with no measurable difference from nothing learned",
        }
        if (standing := _standing(metrics, "specialist", "unlearned")) in beside:
            return f"This model is more accurate {beside[standing]}. Use it: {use}"
    if _standing(metrics, "unlearned", "shipped") > 0:
        return "Nothing learned does best here. Use it: bpnn estimate FILE --method sampling"
    if _standing(metrics, "specialist", "shipped") < 0:
        return "This model is less accurate than the shipped one. Use the default: bpnn estimate FILE"
    return "There is no measurable difference in this model's favour. Use the default: bpnn estimate FILE"


def _standing(metrics: Mapping[str, float], first: str, second: str) -> int:
    """1 if the first is better, and -1 if worse: by more than luck on most formulas, and by RMSE too."""
    is_ahead = metrics[f"compared_{first}_{second}_gain"] > 1
    agree = is_ahead == (metrics[f"compared_{first}_rmse"] < metrics[f"compared_{second}_rmse"])
    return (1 if is_ahead else -1) if agree and metrics[f"compared_{first}_{second}_chance"] < _LUCK else 0
