"""Marginals from the partition functions of clamped graphs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import notify
from bpnn_lit.nn import Model, belief_propagation
from bpnn_lit.studies.baselines import MAX_EDGES
from bpnn_lit.training.evaluation import predict


def marginals(model: Model, examples: Mapping[str, list[Example]], folder: Path) -> dict[str, float]:
    """`log10_marginal_error` on each held-out split, for the model and for BP."""
    held_out = {split: part for split, part in examples.items() if split != "train" and part[0].clamp}
    if not held_out:
        notify("the marginals study is left out: it needs clamped graphs, as in domain=sbm")
    return {
        f"{prefix}{split}_log10_marginal_error": log10_marginal_error(
            predict(network, part, MAX_EDGES)[0], part
        )
        for prefix, network in (("", model), ("bp_", belief_propagation(kernels=model.kernels)))
        for split, part in held_out.items()
    }


def log10_marginal_error(estimates: ArrayLike, examples: Sequence[Example]) -> float:
    """Orders of magnitude by which a node's least likely class is misjudged, as a mean over nodes.

    p(x = k) is the Z with x clamped to k, over the sum of those for all k. The likeliest class is near 1
    for every method, so it says little.
    """
    nodes = defaultdict(list)
    for index, example in enumerate(examples):
        if example.clamp:
            nodes[example.group, example.clamp[0]].append(index)
    ln_z = np.array([[example.ln_z for example in examples], estimates])
    errors = []
    for clamps in nodes.values():
        exact, estimated = ln_z[:, clamps] - np.logaddexp.reduce(ln_z[:, clamps], axis=1, keepdims=True)
        errors.append(abs(estimated - exact)[exact.argmin()])
    return float(np.mean(errors)) / math.log(10)
