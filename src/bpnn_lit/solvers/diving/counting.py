"""Dive in batches until the estimate is good enough, tuning the proposal to the formula on the way."""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.diving.beliefs import network_inputs
from bpnn_lit.solvers.diving.clauses import Clauses
from bpnn_lit.solvers.diving.diver import Diver
from bpnn_lit.solvers.diving.network import Proposer

_MOST_EDGES = 250_000
_LEAST_WORK, _WORK_PER_EDGE, _MOST_WORK = 1.2e7, 1500, 1.5e8
_OVERTIME, _FEW = 3.0, 100  # An estimate that rests on few dives gets that many times the budget.
_TOLERANCE = 0.04
_BATCH = 48
_PRIOR, _TEMPERING = 10.0, 0.8  # Evidence that it takes to move a variable's odds; the power of the weights.
_FARTHEST = 1.5  # Tuning follows the modes that it has seen, and must not shut out the others.
_HOPELESS = 60.0  # A ceiling this far above the estimate is out of any budget's reach.


class Count(NamedTuple):
    """What some dives say of Z.

    Attributes:
        ln_z: ln of their mean, which is -inf if none found a solution.
        error: its relative standard error; 0 if there is proved to be no solution.
        effective: how many equally weighted dives they are worth.
        ln_ceiling: what ln Z would be if the upper half of their ln weights ran on as a normal distribution.
    """

    ln_z: float = -math.inf
    error: float = math.inf
    effective: float = 0.0
    ln_ceiling: float = math.inf
    dives: int = 0
    work: float = 0.0


def can_dive(formula: FactorGraph, effort: float) -> bool:
    return formula.num_edges <= _MOST_EDGES * max(effort, 1)


def count_by_diving(
    formula: FactorGraph, propose: Proposer, effort: float = 1.0, deadline: float = math.inf
) -> Count:
    """Estimate a reduced formula's Z. Each batch is steered by earlier ones only, so each is unbiased."""
    clauses = Clauses.of(formula)
    proposal, diver = propose(clauses, network_inputs(clauses)), Diver(clauses)
    budget = effort * float(np.clip(_WORK_PER_EDGE * len(clauses.literals), _LEAST_WORK, _MOST_WORK))
    offsets, evidence = np.zeros(clauses.num_variables, np.float32), np.full(clauses.num_variables, _PRIOR)
    ln_ratios, count = np.zeros(0), Count()
    while diver.work < budget * (_OVERTIME if count.effective < _FEW else 1) and time.monotonic() < deadline:
        # As in any clause-learning solver, variables that keep causing conflicts move forward.
        conflicts = diver.conflicts
        priorities = proposal.priorities + np.log1p(conflicts / (conflicts.mean() + 1))
        conflicts *= 0.9
        size = _BATCH * min(1 + len(ln_ratios) // 1000, 8)
        dives = diver.dive(proposal._replace(priorities=priorities), size, offsets, budget * _OVERTIME)
        if diver.refuted:
            return Count(error=0.0, ln_ceiling=-math.inf, work=diver.work)
        ln_ratios = np.append(ln_ratios, dives.ln_ratios)
        count = _summary(ln_ratios[len(ln_ratios) // 10 :])  # The first dives are the least well steered.
        if count.dives > 3 * _BATCH and count.error < _TOLERANCE / math.sqrt(effort):
            break
        if _HOPELESS < count.ln_ceiling - count.ln_z < math.inf:
            break
        if dives.ln_ratios.max(initial=-math.inf) > -math.inf:
            # A Newton step of weighted logistic regression, for each variable's offset alone.
            weights = np.exp(_TEMPERING * (dives.ln_ratios - dives.ln_ratios.max()))
            weighted = (
                dives.surprises
                * (weights * weights.sum() / np.square(weights).sum()).astype(np.float32)[:, None]
            )
            evidence += (weighted * dives.surprises).sum(0)
            np.clip(offsets + weighted.sum(0) / evidence, -_FARTHEST, _FARTHEST, out=offsets)
    return count._replace(work=diver.work)


def _summary(ln_ratios: NDArray[np.float64]) -> Count:
    found = ln_ratios[ln_ratios > -math.inf]
    if not len(found):
        return Count(dives=len(ln_ratios))
    ratios = np.exp(found - found.max())
    effective = float(ratios.sum() ** 2 / np.square(ratios).sum())
    ln_z = float(found.max() + math.log(ratios.sum() / len(ln_ratios)))
    upper = np.sort(found)[len(found) // 2 :]
    ln_ceiling = upper[0] + np.square(upper - upper[0]).mean() / 2 + math.log(len(found) / len(ln_ratios))
    # Equal weights are no proof that there is no rare heavy one.
    error = math.sqrt(1 / effective - 1 / len(ln_ratios) + 4 / len(ln_ratios) ** 2)
    return Count(ln_z, error, effective, float(ln_ceiling) if len(found) >= 16 else math.inf, len(ln_ratios))
