"""How quickly a model's messages converge, beside damped BP's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from bpnn_lit.domains.batching import SCORING_BATCH, cut_into_batches
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import notify
from bpnn_lit.nn import Model, build_model
from bpnn_lit.nn.bpnn import BPNN
from bpnn_lit.report.paper.plots import CONVERGENCE, plot_convergence
from bpnn_lit.studies.baselines import MAX_EDGES
from bpnn_lit.training.evaluation import errors_of, rmse
from bpnn_lit.training.folder import write_rows


@dataclass(frozen=True)
class _Trace:
    """Per graph. `residuals` has the largest change in a message at each sweep."""

    errors: NDArray[np.float64]
    converged: NDArray[np.bool_]
    sweeps: NDArray[np.int64]
    residuals: list[list[float]]


def convergence(
    model: Model,
    examples: Mapping[str, list[Example]],
    folder: Path,
    damping: float = 0.5,
    variable_damping: float = 0.0,
) -> dict[str, float]:
    """Run the model and BP to convergence on the validation graphs, with the same tolerance and limit.

    A graph's speed-up is BP's sweeps over the model's. BP that does not converge counts as its limit,
    and a model that does not converge as a speed-up of 0, so neither flatters the model. Errors are
    those of the Bethe formula at the fixed point: a learned head may be tied to the depth it trained at.
    """
    if not isinstance(model, BPNN):
        notify(f"the convergence study is left out: {model.architecture.name} has no messages to converge")
        return {}
    converging = replace(model.architecture, converge=True, head="bethe")
    learned = build_model(converging, model.kernels)
    learned.layers = model.layers
    unlearned = replace(converging, name="bp", double_counting="avoid")
    plain = replace(unlearned, damping=damping, variable_damping=variable_damping, starts="uniform")
    ours, bp, untrained = (
        _trace(network.eval(), examples["val"])
        for network in (learned, build_model(plain, model.kernels), build_model(unlearned, model.kernels))
    )
    rows = [
        {"graph": graph, "sweep": sweep, "learned": int(trace is ours), "residual": residual}
        for trace in (ours, bp)
        for graph, residuals in enumerate(trace.residuals)
        for sweep, residual in enumerate(residuals, 1)
    ]
    write_rows(folder / CONVERGENCE, rows)
    plot_convergence(folder / "convergence.png", rows, converging.name, converging.tolerance)
    return {
        "converged_fraction": float(ours.converged.mean()),
        "median_speedup": float(np.median(ours.converged * bp.sweeps / ours.sweeps)),
        "median_speedup_over_untrained": float(np.median(ours.converged * untrained.sweeps / ours.sweeps)),
        "median_sweeps": float(np.median(ours.sweeps)),
        "rmse_where_bp_converged": rmse(ours.errors[bp.converged]),
        "max_overshoot": float(ours.errors.max()),
        "bp_converged_fraction": float(bp.converged.mean()),
        "bp_median_sweeps": float(np.median(bp.sweeps)),
        "bp_rmse_where_bp_converged": rmse(bp.errors[bp.converged]),
        "bp_max_overshoot": float(bp.errors.max()),
    }


@torch.no_grad()
def _trace(model: Model, examples: Sequence[Example]) -> _Trace:
    ln_z, converged, sweeps, residuals = [], [], [], []
    for part in cut_into_batches(examples, SCORING_BATCH, MAX_EDGES):
        result = model(model.collate([example.graph for example in part]))
        ln_z += result.ln_z.tolist()
        converged += result.converged.tolist()
        sweeps += result.sweeps.tolist()
        residuals += [
            row[:count].tolist() for row, count in zip(result.residuals.T, result.sweeps, strict=True)
        ]
    return _Trace(errors_of(ln_z, examples), np.array(converged), np.array(sweeps), residuals)
