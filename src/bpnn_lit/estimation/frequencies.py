"""How often each state occurs among weighted particles, and how far that can be trusted.

Particles from one run share ancestors, so their number says little. A stage lists them run after run, and the
error comes from leaving out one block of neighbours at a time (Künsch's block jackknife, 1989).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.jit import kernel


class Frequencies(NamedTuple):
    """Attributes:
    shares, variances: over (variable, state).
    effective: the number of independent draws that would be as precise.
    """

    shares: NDArray[np.float64]
    variances: NDArray[np.float64]
    effective: float

    @property
    def error(self) -> float:
        """The largest standard error. A state that no particle has may still have one draw's share."""
        return float(min(max(np.sqrt(self.variances.max(initial=0)), 1 / self.effective), 0.5))


def frequencies(
    cardinalities: NDArray[np.int32],
    states: NDArray[Any],
    weights: NDArray[np.float64],
    blocks: NDArray[np.int64] | None,
) -> Frequencies:
    """`states` is [particles, variables], and `blocks` numbers their blocks; None if they are independent."""
    starts, are_independent = offsets_of(cardinalities), blocks is None
    blocks = np.zeros(len(states), np.int64) if blocks is None else blocks
    sums = np.zeros((blocks[-1] + 1, starts[-1]))
    _tally(starts, np.ascontiguousarray(states, np.int32), weights, blocks, sums)
    masses, total = np.bincount(blocks, weights)[:, None], weights.sum()
    shares, rest = sums.sum(axis=0) / total, total - masses
    by_weights, spreads = total**2 / (weights @ weights), np.maximum(shares * (1 - shares), 0)
    if are_independent:
        return Frequencies(shares, spreads / by_weights, float(by_weights))
    if rest.min() < 1e-9 * total:
        return Frequencies(shares, np.full_like(shares, 0.25), 1.0)
    variances = (np.square((masses * shares - sums) / rest) * rest / total).sum(axis=0)
    by_blocks = spreads.sum() / variances.sum() if variances.sum() > 1e-18 else by_weights
    return Frequencies(shares, variances, float(max(min(by_weights, by_blocks), 1.0)))


def pooled(parts: Sequence[Frequencies], weights: NDArray[np.float64]) -> Frequencies:
    """Their mean by weights that sum to 1. Where they disagree by more than they claim, that is the error."""
    shares = weights @ np.array([part.shares for part in parts])
    claimed = np.square(weights) @ np.array([part.variances for part in parts])
    scatter = weights @ np.square([part.shares - shares for part in parts]) / max(len(parts) - 1, 1)
    effective = 1 / float(np.square(weights) @ [1 / part.effective for part in parts])
    return Frequencies(shares, np.maximum(claimed, scatter), effective)


@kernel(allocates=False)
def _tally(
    starts: NDArray[np.int64],
    states: NDArray[np.int32],
    weights: NDArray[np.float64],
    blocks: NDArray[np.int64],
    sums: NDArray[np.float64],
) -> None:
    for row in range(len(states)):
        for variable in range(states.shape[1]):
            sums[blocks[row], starts[variable] + states[row, variable]] += weights[row]
