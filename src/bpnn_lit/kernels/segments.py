"""Sums over segments, through torch-scatter when it is installed."""

from torch import Tensor

try:
    from torch_scatter import scatter_sum
except ImportError:
    scatter_sum = None


def segment_sum(values: Tensor, index: Tensor, segments: int, dim: int = -1) -> Tensor:
    """Add up the slices of `values` along `dim` that have the same `index`."""
    if scatter_sum is not None:
        return scatter_sum(values, index.long(), dim=dim, dim_size=segments)
    shape = list(values.shape)
    shape[dim] = segments
    return values.new_zeros(shape).index_add_(dim, index.long(), values)
