"""The torch path's segment sums, with torch-scatter and with torch's own operations."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch

from benchmarks.harness import Setup, Unavailable, measure
from bpnn_lit.domains.generators import ising_grid
from bpnn_lit.kernels import segments
from bpnn_lit.nn import belief_propagation
from bpnn_lit.report.tables import markdown_table, number

SWEEPS = 30


@torch.no_grad()
def scatter(setup: Setup) -> str:
    if segments.scatter_sum is None:
        raise Unavailable("torch-scatter is not installed")
    rng = np.random.default_rng(0)
    model = belief_propagation(SWEEPS, converge=False, kernels="torch")
    batch = model.collate([ising_grid(rng) for _ in range(5 if setup.quick else 50)])

    def run(scatter_sum: Any) -> torch.Tensor:
        with mock.patch.object(segments, "scatter_sum", scatter_sum):
            return model(batch).ln_z

    works = [partial(run, segments.scatter_sum), partial(run, None)]
    theirs, own = measure(works, 3 * setup.repeats)
    cells = [theirs.text(1e-6 * SWEEPS), own.text(1e-6 * SWEEPS), f"{number(theirs.median / own.median)}×"]
    gap = number((works[0]() - works[1]()).abs().max().item())
    headings = ["torch-scatter, µs per sweep", "torch alone", "Ratio", "Largest difference in ln Z"]
    return markdown_table(headings, [[*cells, gap]])
