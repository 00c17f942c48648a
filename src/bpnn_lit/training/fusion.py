"""The study that finishes a shipped model: fit its fusion, calibrate it, and store both in the model file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from bpnn_lit.calibration.conformal import FORMAT_VERSION, conformal_quantile
from bpnn_lit.calibration.fusion import (
    FUSED_SWEEPS,
    INPUTS,
    OUTPUTS,
    REGIMES,
    Fusion,
    Opinions,
    read_out,
    stands_alone,
)
from bpnn_lit.calibration.profile import Familiar, profile
from bpnn_lit.domains.counter import Core
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.model_file import MODEL_FILE
from bpnn_lit.nn import Model, belief_propagation, load_model, save_model
from bpnn_lit.solvers.diving import ProposalNetwork, plain_proposal
from bpnn_lit.solvers.network import run_network
from bpnn_lit.solvers.sampling import Evidence
from bpnn_lit.solvers.sampling.exploring import search, will_dive, with_dives

_DECAY = 1e-3


class _Case(NamedTuple):
    opinions: Opinions
    core: Core
    unlearned_ln_z: float


Cases = list[_Case]


def fit_fusion(
    model: Model,
    examples: Mapping[str, list[Example]],
    folder: Path,
    members: int = 8,
    units: int = 12,
    steps: int = 400,
    adjusts_sampled: bool = True,
) -> dict[str, float]:
    """Fits on train and val, calibrates on the calibration set, and scores every split."""
    if not {"train", "calibration"} <= set(examples) or not isinstance(examples["train"][0], Core):
        raise ConfigError("the fusion study needs domain=counter, with enough graphs for every split")
    saved = load_model(folder)
    proposal = ProposalNetwork.from_extras(saved.extras)
    cases = {split: _cases(model, proposal, cores, adjusts_sampled) for split, cores in examples.items()}  # type: ignore[arg-type]
    hidden, output = _fit(cases["train"] + cases["val"], members, units, steps)
    familiar = Familiar.of([profile(example.graph) for example in examples["train"]])
    fusion = Fusion(hidden, output, np.ones(len(REGIMES)), familiar, adjusts_sampled)

    errors, scales = _errors_and_half_widths(fusion, cases["calibration"])
    scores, regimes = np.abs(errors) / scales, np.array([case.regime for case, *_ in cases["calibration"]])
    quantiles = np.array([conformal_quantile(scores[regimes == regime]) for regime in REGIMES])
    quantiles[quantiles == math.inf] = conformal_quantile(scores)
    if not np.isfinite(quantiles).all():
        raise ConfigError("too few cores are left for calibration; raise domain.graphs")
    fusion = replace(fusion, quantiles=quantiles)

    stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "familiar": familiar.stored()}
    stored |= {"hidden": hidden.tolist(), "output": output.tolist(), "quantiles": quantiles.tolist()}
    stored["adjusts_sampled"] = adjusts_sampled
    save_model(folder / MODEL_FILE, model, "exact", saved.extras | {"fusion": stored})
    return {key: value for split in cases for key, value in _scores(fusion, cases[split], split).items()}


def _cases(
    model: Model, proposal: ProposalNetwork | None, cores: Sequence[Core], adjusts_sampled: bool
) -> Cases:
    """Each core with its evidence, and again as it is met when it cannot be sampled."""
    graphs = [core.graph for core in cores]
    outputs = zip(
        run_network(model, graphs), run_network(belief_propagation(FUSED_SWEEPS), graphs), strict=True
    )
    cases = []
    for core, ran in with_progress(zip(cores, outputs, strict=True), "weighing cores", len(cores)):
        for evidence, plain in dict.fromkeys([_explored(core, proposal), (Evidence(), Evidence())]):
            network, bp = (None, None) if stands_alone(evidence, adjusts_sampled) else ran
            if not evidence.exact:
                unlearned = plain.ln_z if plain.ln_found > -math.inf else ran[1].ln_z
                cases.append(
                    _Case(Opinions.of(evidence, core.graph.num_variables, network, bp), core, unlearned)
                )
    return cases


def _explored(core: Core, proposal: ProposalNetwork | None) -> tuple[Evidence, Evidence]:
    """The evidence that the model will get, and that with plain BP's proposal in place of the learned one."""
    if (
        proposal is None
        or core.source is None
        or not will_dive(root := simplify(core.source, core.effort), core.effort)
    ):
        return core.evidence, core.evidence
    searched = search(root, core.effort, hasty=True)
    learned, plain = (
        with_dives(searched, root.reduced, p, core.effort) for p in (proposal.propose, plain_proposal)
    )
    return learned, plain


def _fit(cases: Cases, members: int, units: int, steps: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Maximum likelihood under Laplace errors. Each member sees its own resampling of the groups."""
    inputs = torch.tensor(np.array([case.inputs for case, *_ in cases]))
    gaps = torch.tensor(np.array([case.gaps for case, *_ in cases]))
    targets = torch.tensor([core.ln_z - case.anchor for case, core, _ in cases], dtype=torch.float64)
    ln_doubts = torch.tensor([case.ln_doubt for case, *_ in cases], dtype=torch.float64)
    rng = np.random.default_rng(0)
    groups = np.unique([core.group for _, core, _ in cases], return_inverse=True)[1]
    weights = torch.tensor(
        rng.gamma(2.0, size=(members, groups.max() + 1))[:, groups] / np.bincount(groups)[groups] ** 0.5
    )
    hidden = torch.tensor(rng.normal(0, INPUTS**-0.5, (members, INPUTS + 1, units)), requires_grad=True)
    output = torch.zeros(members, units + 1, OUTPUTS, dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.Adam([hidden, output], lr=0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        shift, change = read_out(torch, hidden, output, inputs, gaps)
        ln_scale = ln_doubts + change
        # The floor keeps the many near-exact cases from shrinking their scale without end.
        losses = ((shift - targets).abs() + 0.003) * torch.exp(-ln_scale) + ln_scale
        optimizer.zero_grad()
        penalty = _DECAY * (hidden.square().sum() + output.square().sum()) / members
        ((weights * losses).mean() / weights.mean() + penalty).backward()
        torch.nn.utils.clip_grad_norm_([hidden, output], 1.0)
        optimizer.step()
        schedule.step()
    return hidden.detach().numpy().round(5), output.detach().numpy().round(5)


def _errors_and_half_widths(fusion: Fusion, cases: Cases) -> tuple[NDArray[Any], NDArray[Any]]:
    ln_z, half_widths = np.transpose([fusion.combine(case) for case, *_ in cases])
    return ln_z - [core.ln_z for _, core, _ in cases], half_widths


def _scores(fusion: Fusion, cases: Cases, split: str) -> dict[str, float]:
    metrics: dict[str, float] = {}
    for name, searched in (("searched", True), ("unsearched", False)):
        chosen = [case for case in cases if case.opinions.searched == searched]
        if chosen:
            errors, half_widths = _errors_and_half_widths(fusion, chosen)
            unlearned = np.array([case.unlearned_ln_z - case.core.ln_z for case in chosen])
            metrics |= {
                f"{name}_{split}_cores": len(chosen),
                f"{name}_{split}_rmse": math.sqrt(np.mean(errors**2)),
                f"{name}_{split}_unlearned_rmse": math.sqrt(np.mean(unlearned**2)),
                f"{name}_{split}_coverage": float(np.mean(np.abs(errors) <= half_widths)),
                f"{name}_{split}_median_width": float(2 * np.median(half_widths)),
            }
    return metrics
