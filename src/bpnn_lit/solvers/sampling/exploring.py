"""Which samplers run on a core, and how their estimates are put together."""

import math
import time
from dataclasses import replace

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.solvers.diving import Proposer
from bpnn_lit.solvers.diving.counting import can_dive, count_by_diving
from bpnn_lit.solvers.sampling.evidence import Evidence
from bpnn_lit.solvers.sampling.part import Part
from bpnn_lit.solvers.sampling.search import Search

_FEWEST_EFFECTIVE, _LEAST_SHARE = 10.0, 0.05  # Dives that are worth less than both are lopsided.
# The farther tuning had to climb, the likelier it stopped on a lesser mode, where dives look precise.
_SAFE_CLIMB, _DOUBT_PER_CLIMB, _LONGEST_CLIMB = 5.0, 0.02, 40.0


def explore(
    root: Simplified, effort: float = 1.0, deadline: float = math.inf, propose: Proposer | None = None
) -> Evidence:
    """Search an unsolved core and, given `propose`, dive into a formula that the search leaves in doubt.

    Without a deadline, the same core and effort give the same evidence.
    """
    if propose is None or not will_dive(root, effort):
        return search(root, effort, deadline)
    return with_dives(search(root, effort, deadline, hasty=True), root.reduced, propose, effort, deadline)


def will_dive(root: Simplified, effort: float) -> bool:
    return effort > 0 and root.reach is not None and can_dive(root.reduced, effort)


def search(root: Simplified, effort: float, deadline: float = math.inf, hasty: bool = False) -> Evidence:
    """A `hasty` search gives up early, because dives are to follow."""
    if not effort or not Part.can_sample(root):
        return Evidence()
    first = Search(root, effort, informed=False, hasty=hasty)
    can_split, plain = first.can_split, first.run(deadline)
    if can_split or (hasty and plain.ln_found == -math.inf):
        return plain
    return _better(plain, Search(root, effort, informed=True, hasty=hasty).run(deadline))


def with_dives(
    searched: Evidence, formula: FactorGraph, propose: Proposer, effort: float, deadline: float = math.inf
) -> Evidence:
    if searched.exact or searched.is_settled or time.monotonic() > deadline:
        return searched
    count = count_by_diving(formula, propose, effort, deadline)
    if count.error == 0:
        return Evidence(exact=True, dives=1)
    if count.ln_z == -math.inf:
        return searched
    ln_z, error = count.ln_z, math.hypot(count.error, _DOUBT_PER_CLIMB * max(count.climb - _SAFE_CLIMB, 0))
    trusted = count.effective >= min(_FEWEST_EFFECTIVE, _LEAST_SHARE * count.dives)
    if count.climb > _LONGEST_CLIMB:
        trusted, count = False, count._replace(ln_ceiling=max(count.ln_ceiling, ln_z + count.climb))
    if searched.ln_found > -math.inf:
        # Both err on the low side more than on the high, and the search the more for what it has not seen.
        gap = searched.ln_z - ln_z
        doubt = math.hypot(searched.error, 0.05, 2 * searched.unseen_share, min(gap, 0) / 2)
        error = math.hypot(error, max(searched.ln_found - ln_z, 0) / 2) if trusted else max(error, gap, 2.0)
        share = error**2 / (error**2 + doubt**2)
        ln_z, error, trusted = ln_z + share * gap, error * math.sqrt(1 - share), trusted or share > 0.8
    return replace(
        searched,
        ln_found=ln_z,
        error=error,
        ln_unseen=-math.inf,
        unseen_share=0.0,
        work=searched.work + 5 * count.work,
        dives=count.dives,
        ln_ceiling=None if trusted else count.ln_ceiling,
    )


def _better(first: Evidence, second: Evidence) -> Evidence:
    """Of two unbiased estimates that disagree, the lower has most likely missed a mode."""
    low, high = sorted((first, second), key=lambda evidence: evidence.ln_found)
    gap = high.ln_found - low.ln_found if low.ln_found > -math.inf else math.inf
    better, worse = (low, high) if gap < 2 * high.error and low.error < high.error else (high, low)
    # A guide that keeps to one mode looks precise, so without a second opinion some doubt remains.
    doubt = 0.2 * min(1.0, gap + worse.error)
    return replace(better, error=math.hypot(better.error, doubt), work=low.work + high.work)
