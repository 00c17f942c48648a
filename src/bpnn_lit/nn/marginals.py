"""Marginals from clamped partition functions: P(x_i = s) = Z(x_i = s) / Σ_t Z(x_i = t)."""

import numpy as np
import torch
from numpy.typing import NDArray

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.nn.model import Model

_EDGES_PER_BATCH = 500_000


@torch.no_grad()
def clamped_marginals(model: Model, graph: FactorGraph, log: bool = False) -> list[NDArray[np.float64]]:
    """Each variable's marginal, or with `log` its logarithm. The clamps run together, in batches.

    This costs one copy of the graph per variable and state, but it uses the head, which beliefs do not.
    """
    clamps = [{v: state} for v, states in enumerate(graph.cardinalities.tolist()) for state in range(states)]
    step = max(1, _EDGES_PER_BATCH // (graph.num_edges + 1))
    ln_z = np.empty(len(clamps))
    for first in range(0, len(clamps), step):
        batch = model.collate([graph.condition(clamp) for clamp in clamps[first : first + step]])
        ln_z[first : first + step] = model(batch.to(model.precision.device)).ln_z.cpu().numpy()
    parts = np.split(ln_z, offsets_of(graph.cardinalities)[1:])[:-1]
    if any(part.max() == -np.inf for part in parts):
        raise UnsupportedGraphError("Z is 0, so there are no marginals")
    ln_marginals = [part - np.logaddexp.reduce(part) for part in parts]
    return ln_marginals if log else [np.exp(part) for part in ln_marginals]
