"""Combining the fixed points that different starts lead to.

Each fixed point accounts for one mode of the distribution. Distinct modes add up, and a mode that several
starts found must count once.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels.log_space import logsumexp, normalize
from bpnn_lit.kernels.segments import sum_by_graph, sum_over_states
from bpnn_lit.nn.architecture import most_states


def combine_modes(
    batch: Batch, ln_zs: Sequence[Tensor], ln_beliefs: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    """Z = Σ_k Z_k / Σ_j O_kj, with O the Bhattacharyya overlap of two starts' product-of-beliefs.

    Returns ln Z [graphs], and each start's share of Z [starts, graphs].
    """
    if len(ln_zs) == 1:
        return ln_zs[0], torch.ones_like(ln_zs[0])[None]
    # A graph has as many starts as states. Any further ones were run for the others in its batch.
    states = ln_zs[0].new_tensor([most_states(graph) for graph in batch.graphs])
    spare = torch.arange(len(ln_zs), device=states.device)[:, None] >= states
    roots = (torch.stack(list(ln_beliefs)) / 2).exp()
    copies = []
    for root in roots:
        by_variable = sum_over_states(batch, root * roots).clamp(min=1e-12).log()
        ln_overlaps = sum_by_graph(batch, by_variable, batch.variable_graph)
        copies.append(logsumexp(ln_overlaps.masked_fill(spare, -math.inf), 0))
    ln_parts = (torch.stack(list(ln_zs)) - torch.stack(copies)).masked_fill(spare, -math.inf)
    return logsumexp(ln_parts, 0), normalize(ln_parts.detach()).exp()


def weigh_beliefs(batch: Batch, shares: Tensor, ln_beliefs: Sequence[Tensor]) -> Tensor:
    """The mixture of the starts' variable beliefs."""
    beliefs = torch.stack(list(ln_beliefs)).double().exp()
    parts = [
        (block.beliefs(beliefs) * shares[:, None, batch.variable_graph[block.variable_slice]])
        .sum(0)
        .flatten()
        for block in batch.blocks.values()
    ]
    return torch.cat([shares.new_zeros(0), *parts])


def weigh_tables(batch: Batch, shares: Tensor, ln_beliefs: Sequence[Sequence[Tensor]]) -> Tensor:
    """The mixture of the starts' factor beliefs, given for each group of tables and then each start."""
    parts = [
        (
            torch.stack(list(tables)).flatten(1, -2).exp()
            * shares[:, None, batch.factor_graph[group.factor_slice]]
        )
        .sum(0)
        .flatten()
        for group, tables in zip(batch.table_groups, ln_beliefs, strict=True)
    ]
    return torch.cat([shares.new_zeros(0), *parts])
