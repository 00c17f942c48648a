"""Beliefs, and the Bethe estimate of ln Z from them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch, Group
from bpnn_lit.kernels.log_space import finite_part, normalize
from bpnn_lit.kernels.segments import segment_sum

_SLACK = 0.01  # Keeps the gradient of a term that lies at the very end of its range.


class Beliefs(NamedTuple):
    """What a head sees of one sweep. The messages into the factors stand for the factor beliefs."""

    received: Tensor
    update: Tensor
    ln_variable_beliefs: Tensor


def factor_ln_beliefs(batch: Batch, group: Group, messages: Tensor) -> Tensor:
    """ln b_a = φ_a + Σ_i m_{i→a} − ln z_a, as [..., *shape, factors] from messages [..., all]."""
    joint = sum(batch.incoming(messages, group), group.tables(batch.ln_tables))
    return normalize(joint.flatten(-len(group.shape) - 1, -2), -2).view_as(joint)


def sum_over_states(batch: Batch, values: Tensor) -> Tensor:
    """[..., variables] from values laid out as beliefs."""
    return torch.cat(
        [values[..., :0], *(block.beliefs(values).sum(-2) for block in batch.blocks.values())], -1
    )


def sum_by_graph(batch: Batch, values: Tensor, graph_index: Tensor) -> Tensor:
    return segment_sum(values.double(), graph_index, batch.num_graphs)


def bethe_ln_z(batch: Batch, edge_terms: Tensor, ln_beliefs: Tensor) -> Tensor:
    """Σ_i H(b_i) + Σ_a (E[ln f_a] − I(b_a)), [graphs]; `edge_terms` add up to the second sum.

    At a fixed point this is the usual form, with its (d_i − 1) H(b_i). Before one, the usual form multiplies
    any disagreement between beliefs by the degree, and this one does not.
    """
    beliefs = ln_beliefs.exp()
    entropies = -sum_over_states(batch, beliefs * finite_part(ln_beliefs))
    entropies = entropies.masked_fill(sum_over_states(batch, beliefs.detach()) == 0, -math.inf)
    terms = segment_sum(edge_terms.double(), batch.edge_factor, batch.num_factors)
    # Where diverging messages conflict, rounding swamps a term, so hold it to the range that it must lie in.
    bounded = terms.clamp(max=_SLACK).clamp(min=-_SLACK - batch.factor_span)
    factor_part = sum_by_graph(batch, bounded.masked_fill(terms == -math.inf, -math.inf), batch.factor_graph)
    return batch.ln_constant + factor_part + sum_by_graph(batch, entropies, batch.variable_graph)
