"""Sums over segments, through torch-scatter when it is installed."""

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch

try:
    from torch_scatter import scatter_sum
except Exception:  # One that was built for another torch raises OSError, RuntimeError or AttributeError.
    scatter_sum = None


def segment_sum(values: Tensor, index: Tensor, segments: int, dim: int = -1) -> Tensor:
    """Add up the slices of `values` along `dim` that have the same `index`."""
    if scatter_sum is not None:
        return scatter_sum(values, index.long(), dim=dim, dim_size=segments)
    shape = list(values.shape)
    shape[dim] = segments
    return values.new_zeros(shape).index_add_(dim, index.long(), values)


def sum_over_states(batch: Batch, values: Tensor) -> Tensor:
    """[..., variables] from values laid out as beliefs."""
    return torch.cat(
        [values[..., :0], *(block.beliefs(values).sum(-2) for block in batch.blocks.values())], -1
    )


def sum_by_graph(batch: Batch, values: Tensor, graph_index: Tensor) -> Tensor:
    return segment_sum(values.double(), graph_index, batch.num_graphs)
