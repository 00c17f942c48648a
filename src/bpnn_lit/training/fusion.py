"""The last part of a shipped model: fit its fusion, calibrate it, and store both in the model file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from bpnn_lit.domains.example import Example
from bpnn_lit.errors import ConfigError
from bpnn_lit.model_file import MODEL_FILE
from bpnn_lit.nn import Model, belief_propagation, load_model, save_model
from bpnn_lit.nn.conformal import conformal_quantile
from bpnn_lit.nn.fusion import FUSED_SWEEPS, Comparison, Features, Fusion, read_out
from bpnn_lit.nn.profile import Familiar, profile
from bpnn_lit.nn.running import run_network

_DECAY, _RATE = 1e-3, 0.02  # Full-batch Adam on a few hundred weights.
_LEAST_ERROR = 0.003  # Keeps the many near-exact cases from shrinking their scale without end.

Cases = list[tuple[Comparison, Example]]


def fit_fusion(
    model: Model,
    examples: Mapping[str, list[Example]],
    folder: Path,
    members: int = 8,
    units: int = 12,
    steps: int = 400,
    adjusts_sampled: bool = False,
) -> dict[str, float]:
    """Fits on train and val, calibrates on the calibration set, and scores every split.

    `adjusts_sampled` has no effect, as a sampled estimate always stands. Stored run configs have the key.
    """
    if not {"train", "calibration"} <= set(examples):
        raise ConfigError("the fusion needs domain=counter, with enough graphs for every split")
    cases = {split: _cases(model, cores) for split, cores in examples.items()}
    hidden, output = _fit(cases["train"] + cases["val"], members, units, steps)
    fusion = Fusion(hidden, output, 1.0, Familiar.of([profile(core.graph) for core in examples["train"]]))
    errors, scales = _errors_and_half_widths(fusion, cases["calibration"])
    fusion = replace(fusion, quantile=conformal_quantile(np.abs(errors) / scales))
    if fusion.quantile == math.inf:
        raise ConfigError("too few cores are left for calibration; raise domain.graphs")
    save_model(folder / MODEL_FILE, model, "exact", load_model(folder).extras | {"fusion": fusion.stored()})
    return {key: value for split in cases for key, value in _scores(fusion, cases[split], split).items()}


def _cases(model: Model, cores: Sequence[Example]) -> Cases:
    graphs = [core.graph for core in cores]
    outputs = run_network(model, graphs), run_network(belief_propagation(FUSED_SWEEPS), graphs)
    return [
        (Comparison.of(core.graph.num_variables, network, bp), core)
        for core, network, bp in zip(cores, *outputs, strict=True)
    ]


def _fit(cases: Cases, members: int, units: int, steps: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Maximum likelihood under Laplace errors. Each member sees its own resampling of the groups."""
    features = torch.tensor(np.array([case.features for case, _ in cases]))
    gaps, ln_doubts, targets = torch.tensor(
        np.transpose([(case.gap, case.ln_doubt, core.ln_z - case.ln_bp) for case, core in cases])
    )
    rng, inputs = np.random.default_rng(0), len(Features._fields)
    groups = np.unique([core.group for _, core in cases], return_inverse=True)[1]
    weights = torch.tensor(
        rng.gamma(2.0, size=(members, groups.max() + 1))[:, groups] / np.bincount(groups)[groups] ** 0.5
    )
    hidden = torch.tensor(rng.normal(0, inputs**-0.5, (members, inputs + 1, units)), requires_grad=True)
    output = torch.zeros(members, units + 1, 3, dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.Adam([hidden, output], lr=_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        trust, change = read_out(torch, hidden, output, features)
        ln_scale = ln_doubts + change
        losses = ((trust * gaps - targets).abs() + _LEAST_ERROR) * torch.exp(-ln_scale) + ln_scale
        optimizer.zero_grad()
        penalty = _DECAY * (hidden.square().sum() + output.square().sum()) / members
        ((weights * losses).mean() / weights.mean() + penalty).backward()
        torch.nn.utils.clip_grad_norm_([hidden, output], 1.0)
        optimizer.step()
        schedule.step()
    return hidden.detach().numpy(), output.detach().numpy()


def _errors_and_half_widths(fusion: Fusion, cases: Cases) -> tuple[NDArray[Any], NDArray[Any]]:
    ln_z, half_widths = np.transpose([fusion.combine(case) for case, _ in cases])
    return ln_z - [core.ln_z for _, core in cases], half_widths


def _scores(fusion: Fusion, cases: Cases, split: str) -> dict[str, float]:
    errors, half_widths = _errors_and_half_widths(fusion, cases)
    unlearned = np.array([case.ln_bp - core.ln_z for case, core in cases])
    return {
        f"unsearched_{split}_cores": len(cases),
        f"unsearched_{split}_rmse": math.sqrt(np.mean(errors**2)),
        f"unsearched_{split}_unlearned_rmse": math.sqrt(np.mean(unlearned**2)),
        f"unsearched_{split}_coverage": float(np.mean(np.abs(errors) <= half_widths)),
        f"unsearched_{split}_median_width": float(2 * np.median(half_widths)),
    }
