"""The belief propagation neural network: layers, then a head. With nothing learned it is BP."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor, nn

from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import Kernels, select_kernels
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.kernels.segments import sum_by_graph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bethe import Beliefs, factor_ln_beliefs
from bpnn_lit.nn.heads import PooledHead, TableHead, total_correction
from bpnn_lit.nn.layer import LEARNED_PARTS, Layer, State, initial_state
from bpnn_lit.nn.mlp import MAX_TABLE_ARITY, check_fits_tables
from bpnn_lit.nn.model import Inference, Model, PerGraph
from bpnn_lit.nn.modes import combine_modes, weigh_beliefs, weigh_tables
from bpnn_lit.nn.operators import BeliefMLP

# Off the CPU, reading a result stalls the device, so convergence is looked at only this often.
_SWEEPS_PER_SYNC = 25


class _Run(NamedTuple):
    """The sweeps from one start."""

    ln_z: Tensor
    last: Beliefs
    converged: Tensor
    sweeps: Tensor
    residuals: Tensor
    last_change: tuple[Tensor, Tensor]  # The messages to variables before the last sweep, and its update.


class BPNN(Model):
    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__(architecture, kernels)
        shared = architecture.tied or not LEARNED_PARTS[architecture.name]
        self.layers = nn.ModuleList(Layer(architecture) for _ in range(1 if shared else architecture.layers))
        self.head: PooledHead | TableHead | None = None
        if _has_learned_head(architecture):
            self.head = (PooledHead if architecture.invariance == "pooled" else TableHead)(architecture)
        if _reads_whole_tables(architecture):
            self.tabulate = MAX_TABLE_ARITY
        elif "belief" in LEARNED_PARTS[architecture.name]:
            self.tabulate = BeliefMLP.WIDEST_CLAUSE

    @classmethod
    def check_graph(cls, architecture: Architecture, graph: FactorGraph) -> None:
        if _reads_whole_tables(architecture):
            check_fits_tables(architecture, graph)

    def forward(self, batch: Batch) -> Inference:
        architecture, kernels = self.architecture, select_kernels(self.kernels, batch.ln_tables.device)
        starts = [None] if architecture.starts == "uniform" else range(max(batch.blocks, default=1))
        if architecture.converge and not self.training:
            runs = [self._converge(kernels, batch, initial_state(batch, start)) for start in starts]
        else:
            depth = architecture.layers
            if self.training and architecture.min_layers is not None:
                depth = int(torch.randint(architecture.min_layers, depth + 1, (), device="cpu"))
            runs = [self._unroll(kernels, batch, initial_state(batch, start), depth) for start in starts]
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

        def ln_unrest() -> Tensor:
            squares = sum(_squared_residuals(kernels, batch, *run.last_change) for run in runs)
            return torch.log(squares + torch.full_like(ln_z, architecture.tolerance**2))

        return Inference(
            ln_z,
            converged=reduce(torch.logical_and, [run.converged for run in runs]),
            sweeps=reduce(torch.maximum, [run.sweeps for run in runs]),
            residuals=reduce(_larger_residuals, [run.residuals for run in runs]),
            marginals=marginals,
            table_beliefs=table_beliefs,
            ln_unrest=ln_unrest,
        )

    def _layer(self, sweep: int) -> Layer:
        return self.layers[min(sweep, len(self.layers) - 1)]  # type: ignore[return-value]

    def _beliefs(self, kernels: Kernels, batch: Batch, sweep: int, state: State) -> Beliefs:
        return Beliefs(
            state.received, self._layer(sweep).plain_update(kernels, batch, state), state.ln_beliefs
        )

    def _unroll(self, kernels: Kernels, batch: Batch, start: State, depth: int) -> _Run:
        steps = 1 if self.head is None else self.head.steps
        recorded = {math.ceil(depth * (step + 1) / steps) - 1 for step in range(steps)}
        first = 0
        if ahead := self._layer(0).iterate(kernels, batch, start, min(recorded)):
            start = start._replace(to_factor=ahead.to_factor, to_variable=ahead.to_variable)
            first = min(recorded)

        def sweep_all(inner: Kernels) -> list[Tensor]:
            state, kept = start, list[Beliefs]()
            for sweep in range(first, depth):
                previous, state = state.to_variable, self._layer(sweep)(inner, batch, state)
                kept += [self._beliefs(inner, batch, sweep, state)] if sweep in recorded else []
            return [previous, state.update, *kept[-1], *self._terms(inner, batch, kept)]

        previous, update, *rest = (
            kernels.fused(sweep_all) if self._layer(0).is_all_kernels else sweep_all(kernels)
        )
        residual = kernels.residuals(batch, previous, update)
        sweeps = torch.full_like(residual, depth, dtype=torch.int64)
        converged = residual <= self.architecture.tolerance
        ln_z = self._read_out(kernels, batch, rest[3:])
        return _Run(ln_z, Beliefs(*rest[:3]), converged, sweeps, residual[None], (previous, update))

    def _converge(self, kernels: Kernels, batch: Batch, start: State) -> _Run:
        """Each graph's messages are kept as they were when it converged, so its batch makes no difference."""
        most = self.architecture.max_sweeps
        if done := self._layer(0).iterate(kernels, batch, start, most, self.architecture.tolerance):
            kept, converged, residuals = done.to_variable, done.sweeps > 0, done.residuals
            sweeps = done.sweeps.masked_fill(~converged, most)
        else:
            kept, converged, sweeps, residuals = self._sweep_until_converged(kernels, batch, start)
        final = self._layer(most - 1).settle(kernels, batch, start, kept)
        last = self._beliefs(kernels, batch, most - 1, final)
        ln_z = self._read_out(kernels, batch, self._terms(kernels, batch, [last]))
        return _Run(ln_z, last, converged, sweeps, residuals, (kept, final.update))

    def _sweep_until_converged(self, kernels: Kernels, batch: Batch, start: State) -> tuple[Tensor, ...]:
        on_host, last = batch.ln_tables.device.type == "cpu", self.architecture.max_sweeps - 1
        message_graph = _message_graph(batch)
        running = batch.ln_constant.new_ones(batch.num_graphs, dtype=torch.bool)
        sweeps = torch.full_like(running, last + 1, dtype=torch.int64)
        state, kept, residuals = start, start.to_variable, []
        for sweep in range(last + 1):
            # Learned over-relaxation can circle a fixed point for ever. Past the depth that it was trained
            # at, the constant takes over, which has the same fixed points.
            beyond = sweep >= self.architecture.layers
            previous, state = state.to_variable, self._layer(sweep)(kernels, batch, state, beyond)
            residuals.append(kernels.residuals(batch, previous, state.update))
            if sweep < len(self.layers) - 1:
                continue  # Untied layers all run, and then the last is repeated.
            finished = (residuals[-1] <= self.architecture.tolerance) & running
            if on_host and not finished.any():
                continue
            kept = torch.where(finished.index_select(0, message_graph), state.to_variable, kept)
            sweeps, running = sweeps.masked_fill(finished, sweep + 1), running & ~finished
            if (on_host or ((sweep + 1) % _SWEEPS_PER_SYNC == 0 and sweep < last)) and not running.any():
                break
        kept = torch.where(running.index_select(0, message_graph), state.to_variable, kept)
        return kept, ~running, sweeps, torch.stack(residuals)

    def _terms(self, kernels: Kernels, batch: Batch, trajectory: list[Beliefs]) -> Sequence[Tensor]:
        """The kernels' part of the read-out: the Bethe sum, then whatever the head still needs."""
        head = self.head if batch.groups else None

        def work(inner: Kernels) -> list[Tensor]:
            steps = trajectory if isinstance(head, PooledHead) else trajectory[-1:]
            terms = [inner.bethe_terms(batch, step.received, step.update) for step in steps]
            bethe = inner.bethe_sum(batch, terms[-1], steps[-1].ln_variable_beliefs)
            if isinstance(head, PooledHead):
                return [bethe, *head(inner, batch, steps, terms)]
            return [bethe, *(part for step in trajectory for part in step if head is not None)]

        return kernels.fused(work)

    def _read_out(self, kernels: Kernels, batch: Batch, terms: Sequence[Tensor]) -> Tensor:
        bethe, *rest = terms
        ln_z = batch.ln_constant + bethe
        if rest and isinstance(self.head, TableHead):
            return ln_z + self.head(
                kernels, batch, [Beliefs(*rest[at : at + 3]) for at in range(0, len(rest), 3)]
            )
        return ln_z + total_correction(batch, *rest) if rest else ln_z


def _larger_residuals(first: Tensor, second: Tensor) -> Tensor:
    return nn.utils.rnn.pad_sequence([first, second]).amax(1)


def _squared_residuals(kernels: Kernels, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
    change = finite_part(kernels.damp(batch, previous, update, update.new_zeros(1))) - finite_part(previous)
    return sum_by_graph(batch, change.square(), _message_graph(batch))


def _message_graph(batch: Batch) -> Tensor:
    parts = (batch.edge_graph[block.edge_slice].repeat(block.states) for block in batch.blocks.values())
    return torch.cat([batch.edge_graph[:0], *parts])


def _has_learned_head(architecture: Architecture) -> bool:
    return architecture.head == "learned" and architecture.name != "bp"


def _reads_whole_tables(architecture: Architecture) -> bool:
    reads_factors = _has_learned_head(architecture) or "belief" in LEARNED_PARTS[architecture.name]
    return reads_factors and architecture.invariance != "pooled"
