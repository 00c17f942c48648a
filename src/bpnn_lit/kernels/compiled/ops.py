"""The compiled kernels as differentiable torch operations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels.compiled import bethe, factors, features, pairwise, reweighting, variables
from bpnn_lit.kernels.compiled.layout import layout_of, linear_tables, pairwise_layout
from bpnn_lit.kernels.interface import NUM_FEATURES, OVERLAPS, Iterated


class CompiledKernels:
    """See `Kernels` for what each method computes."""

    def iterate(
        self,
        batch: Batch,
        messages: tuple[Tensor, Tensor],
        dampings: tuple[float, float],
        sweeps: int,
        tolerance: float | None = None,
    ) -> Iterated | None:
        if (layout := pairwise_layout(batch)) is None:
            return None
        to_factor, to_variable = (np.diff(_array(part).reshape(2, -1), axis=0)[0] for part in messages)
        residuals = np.zeros((sweeps, 0 if tolerance is None else batch.num_graphs), np.float32)
        kept, taken, made = pairwise.iterate(
            layout, to_factor, to_variable, np.array(dampings, np.float32), residuals, float(tolerance or 0)
        )
        return Iterated(*_tensors((*map(pairwise.as_messages, (to_factor, kept)), taken, residuals[:made])))

    def factor_to_variable(self, batch: Batch, messages: Tensor, ln_tables: Tensor) -> Tensor:
        layout = layout_of(batch)
        linear = layout.linear if ln_tables is batch.ln_tables else linear_tables(layout.groups, ln_tables)
        fixed = (layout.groups, layout.axes, layout.negated, layout.first_boolean, linear)
        return _run(
            factors.factor_to_variable, factors.factor_to_variable_backward, fixed, messages, ln_tables
        )

    def variable_to_factor(
        self, batch: Batch, messages: Tensor, previous: Tensor, damping: float, exclude_own: bool
    ) -> tuple[Tensor, Tensor]:
        layout = layout_of(batch)
        fixed = (layout.blocks, layout.edge_variable, float(damping), exclude_own)
        return _run(
            variables.variable_to_factor, variables.variable_to_factor_backward, fixed, messages, previous
        )

    def damp(self, batch: Batch, previous: Tensor, update: Tensor, damping: Tensor) -> Tensor:
        return _run(
            variables.damp, variables.damp_backward, (layout_of(batch).blocks,), previous, update, damping
        )

    def reweight(self, batch: Batch, messages: Tensor, weights: Tensor) -> Tensor:
        return _run(
            reweighting.reweight, reweighting.reweight_backward, (layout_of(batch).blocks,), messages, weights
        )

    def edge_features(
        self, batch: Batch, messages: Tensor, update: Tensor, ln_beliefs: Tensor, labelled: bool
    ) -> Tensor:
        layout = layout_of(batch)
        fixed = (layout.blocks, layout.edge_variable, NUM_FEATURES if labelled else len(OVERLAPS))
        return _run(
            features.edge_features, features.edge_features_backward, fixed, messages, update, ln_beliefs
        )

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        fixed = (layout_of(batch).blocks, batch.edge_share.numpy())
        return _run(bethe.bethe_terms, bethe.bethe_terms_backward, fixed, messages, update)

    def residuals(self, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
        fixed = (layout_of(batch).blocks, batch.edge_graph.numpy().view(np.uint32), batch.num_graphs)
        return torch.from_numpy(variables.residuals(*fixed, _array(previous), _array(update)))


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
