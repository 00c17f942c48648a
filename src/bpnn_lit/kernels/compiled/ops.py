"""The compiled kernels as differentiable torch operations."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch, Group
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE
from bpnn_lit.kernels.compiled import bethe, factors, features, reweighting, variables
from bpnn_lit.kernels.interface import NUM_FEATURES, OVERLAPS


class CompiledKernels:
    """See `Kernels` for what each method computes."""

    def factor_to_variable(self, batch: Batch, messages: Tensor, ln_tables: Tensor) -> Tensor:
        layout = _layout(batch)
        linear = layout.linear if ln_tables is batch.ln_tables else _linear(layout.groups, ln_tables)
        fixed = (layout.groups, layout.axes, layout.negated, layout.first_boolean, linear)
        return _run(
            factors.factor_to_variable, factors.factor_to_variable_backward, fixed, messages, ln_tables
        )

    def variable_to_factor(
        self, batch: Batch, messages: Tensor, previous: Tensor, damping: float, exclude_own: bool
    ) -> tuple[Tensor, Tensor]:
        layout = _layout(batch)
        fixed = (layout.blocks, layout.edge_variable, float(damping), exclude_own)
        return _run(
            variables.variable_to_factor, variables.variable_to_factor_backward, fixed, messages, previous
        )

    def damp(self, batch: Batch, previous: Tensor, update: Tensor, damping: Tensor) -> Tensor:
        return _run(
            variables.damp, variables.damp_backward, (_layout(batch).blocks,), previous, update, damping
        )

    def reweight(self, batch: Batch, messages: Tensor, weights: Tensor) -> Tensor:
        return _run(
            reweighting.reweight, reweighting.reweight_backward, (_layout(batch).blocks,), messages, weights
        )

    def edge_features(
        self, batch: Batch, messages: Tensor, update: Tensor, ln_beliefs: Tensor, labelled: bool
    ) -> Tensor:
        layout = _layout(batch)
        fixed = (layout.blocks, layout.edge_variable, NUM_FEATURES if labelled else len(OVERLAPS))
        return _run(
            features.edge_features, features.edge_features_backward, fixed, messages, update, ln_beliefs
        )

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        fixed = (_layout(batch).blocks, batch.edge_share.numpy())
        return _run(bethe.bethe_terms, bethe.bethe_terms_backward, fixed, messages, update)

    def residuals(self, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
        fixed = (_layout(batch).blocks, batch.edge_graph.numpy().view(np.uint32), batch.num_graphs)
        return torch.from_numpy(variables.residuals(*fixed, _array(previous), _array(update)))


class _Layout(NamedTuple):
    """A batch's blocks and groups as arrays; `variables`, `factors` and `tables` describe the columns."""

    blocks: NDArray[np.int64]
    edge_variable: NDArray[np.uint32]
    groups: NDArray[np.int64]
    axes: NDArray[np.int64]
    negated: NDArray[np.bool_]
    first_boolean: int
    linear: NDArray[np.float64]


def _route(group: Group) -> int:
    if group.kind != TABLE:
        return factors.OR if group.kind == CLAUSE else factors.PARITY
    return (
        factors.UNARY if len(group.shape) == 1 else factors.PAIR if group.shape == (2, 2) else factors.GENERAL
    )


def _layout(batch: Batch) -> _Layout:
    if "compiled" in batch.cache:
        return batch.cache["compiled"]
    edge_variable = batch.edge_variable.numpy().astype(np.uint32)
    for block in batch.blocks.values():
        edge_variable[block.edge_slice] -= block.first_variable
    rows: list[tuple[int, ...]] = []
    axes: list[tuple[int, int, int]] = []
    next_linear = 0
    for group in batch.groups:
        route, entries = _route(group), math.prod(group.shape) if group.kind == TABLE else 0
        rows.append(
            (route, len(group.shape), group.factors, len(axes), group.first_entry, entries, next_linear)
        )
        next_linear += group.factors * (entries + 2) if route == factors.GENERAL else 0
        # A clause or XOR needs only its first axis, as the others follow it.
        for states, first_edge in zip(group.shape, group.first_edges[: None if entries else 1], strict=False):
            block = batch.blocks[states]
            axes.append((states, block.first_message + first_edge - block.first_edge, block.edges))
    groups, boolean = np.array(rows, np.int64).reshape(-1, 7), batch.blocks.get(2)
    layout = batch.cache["compiled"] = _Layout(
        np.array(list(batch.blocks.values()), np.int64).reshape(-1, 7),
        edge_variable,
        groups,
        np.array(axes, np.int64).reshape(-1, 3),
        batch.negated.numpy()[boolean.edge_slice if boolean else slice(0)],
        boolean.first_message if boolean else 0,
        _linear(groups, batch.ln_tables),
    )
    return layout


def _linear(groups: NDArray[np.int64], ln_tables: Tensor) -> NDArray[np.float64]:
    general = groups[groups[:, 0] == factors.GENERAL]
    size = int(general[:, 2] @ (general[:, 5] + 2))
    return factors.linear_tables(groups, size, _array(ln_tables)) if size else np.zeros(0)


def _array(tensor: Tensor) -> NDArray[Any]:
    array = (tensor.detach() if tensor.requires_grad and torch.is_grad_enabled() else tensor).numpy()
    return array if array.flags.c_contiguous else np.ascontiguousarray(array)


def _tensors(arrays: Any) -> Any:
    return tuple(map(torch.from_numpy, arrays)) if isinstance(arrays, tuple) else torch.from_numpy(arrays)


def _run(
    forward: Callable[..., Any], backward: Callable[..., Any], fixed: tuple[Any, ...], *inputs: Tensor
) -> Any:
    """forward(*fixed, *inputs), whose gradients are backward(*fixed, *inputs, *outputs, *their gradients)."""
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
        return _Differentiable.apply((forward, backward, fixed), *inputs)
    return _tensors(forward(*fixed, *map(_array, inputs)))


class _Differentiable(torch.autograd.Function):
    # Not torch.library.custom_op: its dispatch costs more than these kernels take on a small batch.

    @staticmethod
    def forward(ctx: Any, call: tuple[Any, ...], *inputs: Tensor) -> Any:
        forward, ctx.kernel, fixed = call
        arguments = (*fixed, *map(_array, inputs))
        outputs = forward(*arguments)
        # Kept as arrays, which is quicker than saved tensors; nothing writes to messages in place.
        ctx.arguments = (*arguments, *(outputs if isinstance(outputs, tuple) else (outputs,)))
        return _tensors(outputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        if torch.is_grad_enabled():
            raise ConfigError("the compiled kernels have first derivatives only; use kernels=torch")
        results = ctx.kernel(*ctx.arguments, *map(_array, gradients))
        wanted = zip(results, ctx.needs_input_grad[1:], strict=True)
        return None, *[torch.from_numpy(result) if needed else None for result, needed in wanted]
