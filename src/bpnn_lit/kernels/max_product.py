"""The torch kernels with max in place of sum, so that beliefs are max-marginals."""

import math

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.kernels.reference import Semiring, TorchKernels
from bpnn_lit.kernels.segments import segment_sum, sum_by_graph


class MaxProductKernels(TorchKernels):
    """The Bethe formula becomes its limit at zero temperature, which on a tree is ln of the largest weight:

    Σ_a (1 − k_a) max(φ_a + Σ_i m_{i→a}) + Σ_i max Σ_a m̃_{a→i}, for factors of k_a variables.

    It picks no assignment, so ties do it no harm.
    """

    semiring = Semiring(torch.maximum, torch.amax, lambda value, pair: value + pair.amax(0))

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        """[edges] each edge's equal share of its factor's term and of its variable's."""
        parts = [messages.new_zeros(0, dtype=torch.float64)]
        for block in batch.blocks.values():
            variable, sent = batch.edge_variable[block.edge_slice].long(), block.messages(update).double()
            by_factor = (block.messages(messages) + sent).amax(0)
            by_variable = segment_sum(sent, variable, batch.num_variables).amax(0) / batch.degrees
            terms = (batch.edge_share[block.edge_slice] - 1) * finite_part(by_factor) + by_variable[variable]
            parts.append(terms.masked_fill(by_factor == -math.inf, -math.inf))
        return torch.cat(parts)

    def bethe_sum(self, batch: Batch, edge_terms: Tensor, ln_beliefs: Tensor) -> Tensor:
        return sum_by_graph(batch, edge_terms, batch.edge_graph)
