"""Spend a budget of work on whichever part of Z is most in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.solvers.sampling.part import Part

_BUDGET = 150e6
_TOLERANCE = 0.05
_FORMULA_CAP = 512


@dataclass(frozen=True)
class Evidence:
    """What a search found out about Z.

    Attributes:
        ln_found: ln of the parts solved exactly plus the sampled estimates of the others.
        exact: whether every part was solved exactly.
        error: a rough relative error of the sampled parts, which tends to be too small.
        ln_unseen: ln of the guides' estimates for the parts in which sampling found nothing.
        unseen_share: their share of the search tree, a part at depth d counting 2^-d.
        ln_guess: the guide's estimate for the whole core.
    """

    ln_found: float = -math.inf
    exact: bool = False
    error: float = 0.0
    ln_unseen: float = math.inf
    unseen_share: float = 1.0
    ln_guess: float = math.nan
    splits: int = 0
    work: float = 0.0


def explore(root: Simplified, effort: float = 1.0) -> Evidence:
    """Search an unsolved core. The same core and effort always give the same evidence."""
    if not effort or not Part.can_sample(root):
        return Evidence()
    budget, tolerance, rng = effort * _BUDGET, _TOLERANCE / math.sqrt(effort), np.random.default_rng(0)
    splittable = root.reach is not None
    cap = _FORMULA_CAP if splittable else int(np.clip(budget / 100 / len(root.order.variables), 256, 2**18))
    parts = [Part(root, 0, cap, rng)]
    ln_guess, work, ln_solved, splits = parts[0].ln_guess, parts[0].work, -math.inf, 0
    while parts and work < budget:
        ln_doubts = np.array([part.ln_doubt for part in parts])
        ln_found = np.logaddexp.reduce([ln_solved, *(part.ln_z for part in parts)])
        if np.logaddexp.reduce(2 * ln_doubts) / 2 <= ln_found + math.log(tolerance):
            break
        part = parts[ln_doubts.argmax()]
        if splittable and not part.is_worth_sampling:
            variable, spent = part.split_variable()
            cases = [Simplified(part.simplified.reduced, 1.0, False, 2 * variable + sign) for sign in (0, 1)]
            work += spent + sum(case.work for case in cases)
            unsolved = [case for case in cases if case.ln_z is None]
            splittable = all(Part.can_sample(case) for case in unsolved)
            if splittable:
                added = [Part(case, part.depth + 1, cap, rng) for case in unsolved]
                parts = [other for other in parts if other is not part] + added
                solved = (case.ln_z for case in cases if case.ln_z is not None)
                ln_solved = float(np.logaddexp.reduce([ln_solved, *solved]))
                work, splits = work + sum(new.work for new in added), splits + 1
        elif spent := part.sample_more(budget - work):
            work += spent
        else:
            break

    unseen = [part for part in parts if part.error == math.inf]
    ln_found = float(np.logaddexp.reduce([ln_solved, *(part.ln_z for part in parts)]))
    errors = [math.exp(part.ln_doubt - ln_found) for part in parts if 0 < part.error < math.inf]
    return Evidence(
        ln_found=ln_found,
        exact=not parts,
        error=math.hypot(*errors),
        ln_unseen=float(np.logaddexp.reduce([-math.inf, *(part.ln_guess for part in unseen)])),
        unseen_share=sum(2.0**-part.depth for part in unseen),
        ln_guess=ln_guess,
        splits=splits,
        work=work,
    )
