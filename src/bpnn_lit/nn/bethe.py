"""Beliefs, and the Bethe estimate of ln Z from them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch, Group
from bpnn_lit.kernels.log_space import finite_part, normalize
from bpnn_lit.kernels.segments import segment_sum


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
    """Σ_a Σ b_a (ln f_a − ln b_a) + Σ_i (d_i − 1) Σ b_i ln b_i, the first sum being that of `edge_terms`."""
    beliefs = ln_beliefs.exp()
    variable_terms = (batch.degrees - 1) * sum_over_states(batch, beliefs * finite_part(ln_beliefs))
    variable_terms = variable_terms.masked_fill(sum_over_states(batch, beliefs.detach()) == 0, -math.inf)
    factor_part = sum_by_graph(batch, edge_terms, batch.edge_graph)
    return batch.ln_constant + factor_part + sum_by_graph(batch, variable_terms, batch.variable_graph)
