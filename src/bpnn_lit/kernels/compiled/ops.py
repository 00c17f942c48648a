"""The compiled kernels as differentiable torch operations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels.compiled import bethe, factors, features, mlp, pairwise, pooling, reweighting, variables
from bpnn_lit.kernels.compiled.layout import factor_runs, layout_of, linear_tables, pairwise_layout
from bpnn_lit.kernels.compiled.tape import Kernel, Tape, array_of
from bpnn_lit.kernels.interface import NUM_FEATURES, OVERLAPS, Iterated, Kernels, Nested


class CompiledKernels:
    """See `Kernels` for what each method computes."""

    def __init__(self, tape: Tape | None = None) -> None:
        self._tape = tape

    def fused(self, work: Callable[[Kernels], Nested]) -> Nested:
        if self._tape:
            return work(self)
        tape = Tape()
        return tape.release_nested(work(CompiledKernels(tape)))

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
        to_factor, to_variable = (np.diff(array_of(part).reshape(2, -1), axis=0)[0] for part in messages)
        residuals = np.zeros((sweeps, 0 if tolerance is None else batch.num_graphs), np.float32)
        kept, taken, made = pairwise.iterate(
            layout, to_factor, to_variable, np.array(dampings, np.float32), residuals, float(tolerance or 0)
        )
        return Iterated(
            *map(torch.from_numpy, (*map(pairwise.as_messages, (to_factor, kept)), taken, residuals[:made]))
        )

    def factor_to_variable(self, batch: Batch, messages: Tensor, ln_tables: Tensor) -> Tensor:
        layout = layout_of(batch)
        linear = layout.linear if ln_tables is batch.ln_tables else linear_tables(layout.groups, ln_tables)
        fixed = (layout.groups, layout.axes, layout.negated, layout.first_boolean, linear)
        return self._run(
            factors.factor_to_variable, factors.factor_to_variable_backward, fixed, messages, ln_tables
        )

    def variable_to_factor(
        self, batch: Batch, messages: Tensor, previous: Tensor, damping: float, exclude_own: bool
    ) -> tuple[Tensor, Tensor]:
        layout = layout_of(batch)
        fixed = (layout.blocks, layout.edge_variable, float(damping), exclude_own)
        return self._run(
            variables.variable_to_factor, variables.variable_to_factor_backward, fixed, messages, previous
        )

    def damp(self, batch: Batch, previous: Tensor, update: Tensor, damping: Tensor) -> Tensor:
        return self._run(
            variables.damp, variables.damp_backward, (layout_of(batch).blocks,), previous, update, damping
        )

    def reweight(self, batch: Batch, messages: Tensor, weights: Tensor) -> Tensor:
        return self._run(
            reweighting.reweight, reweighting.reweight_backward, (layout_of(batch).blocks,), messages, weights
        )

    def correction(
        self, inputs: Tensor, weights: Sequence[Tensor], squash: tuple[float, float, float] | None = None
    ) -> Tensor:
        fixed = (np.array(squash or (), np.float64 if weights[0].dtype == torch.float64 else np.float32),)
        return self._run(mlp.correction, mlp.correction_backward, fixed, inputs, *weights)

    def edge_features(
        self, batch: Batch, messages: Tensor, update: Tensor, ln_beliefs: Tensor, labelled: bool
    ) -> Tensor:
        layout = layout_of(batch)
        fixed = (layout.blocks, layout.edge_variable, NUM_FEATURES if labelled else len(OVERLAPS))
        return self._run(
            features.edge_features, features.edge_features_backward, fixed, messages, update, ln_beliefs
        )

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        fixed = (layout_of(batch).blocks, batch.edge_share.numpy())
        return self._run(bethe.bethe_terms, bethe.bethe_terms_backward, fixed, messages, update)

    def bethe_sum(self, batch: Batch, edge_terms: Tensor, ln_beliefs: Tensor) -> Tensor:
        owners = tuple(map(_unsigned, (batch.edge_factor, batch.factor_graph, batch.variable_graph)))
        fixed = (layout_of(batch).blocks, owners, batch.factor_span.numpy(), batch.num_graphs)
        return self._run(bethe.bethe_sum, bethe.bethe_sum_backward, fixed, edge_terms, ln_beliefs)

    def pool(
        self, batch: Batch, parts: Sequence[Tensor], weights: Tensor, biases: Tensor
    ) -> tuple[Tensor, Tensor]:
        variable, sparsity = _unsigned(batch.edge_variable), np.maximum(batch.degrees.numpy(), 1) ** -0.5
        first = np.stack([batch.edge_share.numpy(), sparsity.take(variable)])
        inputs = self._run(pooling.stack_rows, pooling.stack_rows_backward, (first,), *parts)
        fixed = (factor_runs(batch), variable, sparsity, batch.num_factors)
        return self._run(pooling.pool, pooling.pool_backward, fixed, inputs, weights, biases)

    def residuals(self, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
        fixed = (layout_of(batch).blocks, _unsigned(batch.edge_graph), batch.num_graphs)
        return torch.from_numpy(variables.residuals(*fixed, array_of(previous), array_of(update)))

    def _run(self, forward: Kernel, backward: Kernel, fixed: tuple[Any, ...], *inputs: Tensor) -> Any:
        tape = self._tape or Tape()
        result = tape.run(forward, backward, fixed, *inputs)
        if self._tape:
            return result
        return tuple(tape.release(result)) if isinstance(result, tuple) else tape.release([result])[0]


def _unsigned(index: Tensor) -> Any:
    """numba tests a signed index for wrapping."""
    return index.numpy().view(np.uint32)
