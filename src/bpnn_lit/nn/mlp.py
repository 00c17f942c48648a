"""The small networks that the layers and heads are made of. Columns are examples, as in a `Batch`."""

import functools
import math
from itertools import permutations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from bpnn_lit.errors import ConfigError, UnsupportedGraphError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import Kernels
from bpnn_lit.nn.architecture import Architecture, most_states, widest_factor

MAX_TABLE_ARITY = 5
MAX_TABLE_ENTRIES = 4096


class Dense(nn.Linear):
    """[inputs, n] to [outputs, n]."""

    def forward(self, input: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, input)


class Correction(nn.Module):
    """A one-hidden-layer MLP from [inputs, n] to [n] that starts at zero."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, hidden)
        self.gains = nn.Parameter(torch.zeros(1, hidden))
        self.offset = nn.Parameter(torch.zeros(1, 1))

    def forward(
        self, kernels: Kernels, inputs: Tensor, squash: tuple[float, float, float] | None = None
    ) -> Tensor:
        return kernels.correction(
            inputs, (self.hidden.weight, self.hidden.bias, self.gains, self.offset), squash
        )


@functools.cache
def _axis_orders(shape: tuple[int, ...], permuted: bool) -> NDArray[np.int64]:
    """[orderings, entries] where each entry of a table stands under each ordering of its axes."""
    index, axes = np.arange(math.prod(shape)).reshape(shape), range(len(shape))
    return np.stack(
        [index.transpose(order).ravel() for order in (permutations(axes) if permuted else [axes])]
    )


class TableMLP(nn.Module):
    """An MLP on whole tables of one arity that starts at zero: [channels, *shape, factors] to [factors].

    With `per_entry` it gives [*shape, factors]. Axes are padded with zeros to `max_states`. Under
    `invariance=permutation` the result is the mean over all orderings of the axes; reordering the weights
    instead of the tables makes that one matrix product.
    """

    def __init__(
        self, architecture: Architecture, arity: int, channels: int, hidden: int, per_entry: bool
    ) -> None:
        super().__init__()
        self.padded = (table_sizes(architecture)[1],) * arity
        self.per_entry = per_entry
        entries = math.prod(self.padded)
        self.hidden = nn.Linear(channels * entries, hidden)
        self.gains = nn.Parameter(torch.zeros(entries if per_entry else 1, hidden))
        self.orders: Tensor
        orders = _axis_orders(self.padded, architecture.invariance == "permutation")
        self.register_buffer("orders", torch.from_numpy(orders), persistent=False)

    def forward(self, tables: Tensor) -> Tensor:
        channels, *shape, factors = tables.shape
        if tuple(shape) != self.padded:
            tables = functional.pad(
                tables, [0, 0, *(n for s in shape[::-1] for n in (0, self.padded[0] - s))]
            )
        (orders, entries), width = self.orders.shape, self.hidden.out_features
        weights = self.hidden.weight.view(-1, entries).index_select(1, self.orders.flatten())
        weights = weights.view(width, channels, orders, entries).transpose(1, 2).reshape(width * orders, -1)
        biases = self.hidden.bias.repeat_interleave(orders)[:, None]
        hidden = torch.addmm(biases, weights, tables.reshape(-1, factors)).relu_()
        if not self.per_entry:
            return (self.gains.repeat_interleave(orders, 1) @ hidden).view(-1) / orders
        gains = self.gains[self.orders].permute(1, 2, 0).reshape(entries, -1)
        return (gains @ hidden / orders).view(*self.padded, factors)[tuple(slice(size) for size in shape)]


def table_mlps(architecture: Architecture, channels: int, hidden: int, per_entry: bool) -> nn.ModuleList:
    """A `TableMLP` for each arity, from 1."""
    arity = table_sizes(architecture)[0]
    if reason := _too_large(architecture):
        raise ConfigError(reason)
    return nn.ModuleList(TableMLP(architecture, k, channels, hidden, per_entry) for k in range(1, arity + 1))


def table_sizes(architecture: Architecture) -> tuple[int, int]:
    """The largest arity and cardinality that the model has weights for."""
    return architecture.max_arity or MAX_TABLE_ARITY, architecture.max_states or 2


def check_fits_tables(architecture: Architecture, graph: FactorGraph) -> None:
    arity, states = table_sizes(architecture)
    if reason := _too_large(architecture):
        raise UnsupportedGraphError(reason)
    if widest_factor(graph) > arity or most_states(graph) > states:
        raise UnsupportedGraphError(
            f"this model has weights for factors of up to {arity} variables with {states} states, but the "
            f"graph has {widest_factor(graph)} and {most_states(graph)}; invariance=pooled takes any"
        )


def _too_large(architecture: Architecture) -> str | None:
    arity, states = table_sizes(architecture)
    if arity <= MAX_TABLE_ARITY and states**arity <= MAX_TABLE_ENTRIES:
        return None
    return (
        f"invariance={architecture.invariance} takes factors of up to {MAX_TABLE_ARITY} variables and "
        f"{MAX_TABLE_ENTRIES} entries, not {arity} variables with {states} states; use invariance=pooled"
    )
