"""The belief propagation neural network: layers, then a head. With nothing learned it is BP."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import Kernels, select_kernels
from bpnn_lit.kernels.max_product import MaxProductKernels
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bethe import factor_ln_beliefs
from bpnn_lit.nn.heads import PooledHead, TableHead
from bpnn_lit.nn.layer import LEARNED_PARTS, Layer, State, initial_state
from bpnn_lit.nn.mlp import MAX_TABLE_ARITY, check_fits_tables
from bpnn_lit.nn.model import Inference, Model, PerGraph
from bpnn_lit.nn.modes import combine_modes, weigh_beliefs, weigh_tables
from bpnn_lit.nn.operators import BeliefMLP
from bpnn_lit.nn.outside import OutsideHead, OutsideLayer
from bpnn_lit.nn.read_out import Head
from bpnn_lit.nn.sweeps import Sweeps, squared_residuals
from bpnn_lit.nn.trace import Sweep


class BPNN(Model):
    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__(architecture, kernels)
        layer = OutsideLayer if architecture.layer else Layer
        shared = architecture.tied or not (architecture.layer or _learned_parts(architecture))
        self.layers = nn.ModuleList(layer(architecture) for _ in range(1 if shared else architecture.layers))
        self.head: Head | None = None
        if "head" in architecture.outside_parts:
            self.head = OutsideHead(architecture)
        elif _has_learned_head(architecture):
            self.head = (PooledHead if architecture.invariance == "pooled" else TableHead)(architecture)
        if _reads_whole_tables(architecture):
            self.tabulate = MAX_TABLE_ARITY
        elif "belief" in _learned_parts(architecture):
            self.tabulate = BeliefMLP.WIDEST_CLAUSE

    @classmethod
    def check_graph(cls, architecture: Architecture, graph: FactorGraph) -> None:
        if _reads_whole_tables(architecture):
            check_fits_tables(architecture, graph)

    def infer(self, batch: Batch) -> Inference:
        architecture, kernels = self.architecture, self._kernels(batch)
        starts, sweeps = self._starts(batch), self._sweeps(batch)
        if architecture.converge and not self.training:
            runs = [sweeps.converge(kernels, initial_state(batch, start)) for start in starts]
        else:
            depth = architecture.layers
            if self.training and architecture.min_layers is not None:
                depth = int(torch.randint(architecture.min_layers, depth + 1, (), device="cpu"))
            runs = [sweeps.unroll(kernels, initial_state(batch, start), depth) for start in starts]
        last = [run.last for run in runs]
        ln_z, shares = combine_modes(batch, [run.ln_z for run in runs], [b.ln_variable_beliefs for b in last])

        def marginals() -> PerGraph:
            return batch.marginals_by_graph(
                weigh_beliefs(batch, shares, [b.ln_variable_beliefs for b in last])
            )

        def table_beliefs() -> PerGraph:
            tables = [
                [factor_ln_beliefs(batch, group, b.received) for b in last] for group in batch.table_groups
            ]
            return batch.tables_by_graph(weigh_tables(batch, shares, tables))

        def ln_squared_residual() -> Tensor:
            squares = sum(squared_residuals(kernels, batch, run) for run in runs)
            return torch.log(squares + torch.full_like(ln_z, architecture.tolerance**2))

        return Inference(
            ln_z,
            converged=reduce(torch.logical_and, [run.converged for run in runs]),
            sweeps=reduce(torch.maximum, [run.sweeps for run in runs]),
            residuals=reduce(_larger_residuals, [run.residuals for run in runs]),
            marginals=marginals,
            table_beliefs=table_beliefs,
            ln_squared_residual=ln_squared_residual,
        )

    def last_state(self, batch: Batch) -> State:
        """The messages and beliefs after its layers, from a uniform start."""
        kernels, sweeps, state = self._kernels(batch), self._sweeps(batch), initial_state(batch)
        for sweep in range(self.architecture.layers):
            state = sweeps.layer(sweep)(kernels, batch, state)
        return state

    @torch.no_grad()
    def trace(self, graph: FactorGraph, start: int = 0) -> list[Sweep]:
        """The messages, beliefs and Bethe ln Z after each sweep. `start` chooses among polarised starts."""
        batch = self.as_batch([graph])
        starts = self._starts(batch)
        if start not in range(len(starts)):
            raise ConfigError(
                f"start must be from 0 to {len(starts) - 1} for this model and graph, not {start!r}"
            )
        return self._sweeps(batch).trace(self._kernels(batch), initial_state(batch, starts[start]))

    def _kernels(self, batch: Batch) -> Kernels:
        return select_kernels(self.kernels, batch.ln_tables.device)

    def _starts(self, batch: Batch) -> Sequence[int | None]:
        return [None] if self.architecture.starts == "uniform" else range(max(batch.blocks, default=1))

    def _sweeps(self, batch: Batch) -> Sweeps:
        return Sweeps(self.architecture, list(self.layers), self.head, batch)  # type: ignore[arg-type]


class MaxProduct(BPNN):
    """BP with max in place of sum. Beliefs are max-marginals, and `ln_z` is ln of the largest weight."""

    def _kernels(self, batch: Batch) -> Kernels:
        return MaxProductKernels()


def _larger_residuals(first: Tensor, second: Tensor) -> Tensor:
    return nn.utils.rnn.pad_sequence([first, second]).amax(1)


def _learned_parts(architecture: Architecture) -> tuple[str, ...]:
    return () if architecture.layer else LEARNED_PARTS[architecture.name]


def _has_learned_head(architecture: Architecture) -> bool:
    return architecture.head == "learned" and architecture.name != "bp"


def _reads_whole_tables(architecture: Architecture) -> bool:
    reads_factors = _has_learned_head(architecture) or "belief" in _learned_parts(architecture)
    return reads_factors and architecture.invariance != "pooled"
