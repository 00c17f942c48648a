"""Running a BPNN's layers from one start, to a given depth or to convergence, by the kernels' fastest way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.kernels.segments import sum_by_graph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bethe import Beliefs
from bpnn_lit.nn.layer import Layer, State
from bpnn_lit.nn.outside import OutsideLayer
from bpnn_lit.nn.read_out import Head, Terms, kernel_terms, read_out
from bpnn_lit.nn.trace import Sweep, sweep_of

# Off the CPU, reading a result stalls the device, so convergence is looked at only this often.
_SWEEPS_PER_SYNC = 25


class Run(NamedTuple):
    """The sweeps from one start."""

    ln_z: Tensor
    last: Beliefs
    converged: Tensor
    sweeps: Tensor
    residuals: Tensor
    last_change: tuple[Tensor, Tensor]  # The messages to variables before the last sweep, and its update.


@dataclass(frozen=True)
class Sweeps:
    """A BPNN's parts, on one batch. Past the last of `layers`, that one repeats."""

    architecture: Architecture
    layers: Sequence[Layer | OutsideLayer]
    head: Head | None
    batch: Batch

    def unroll(self, kernels: Kernels, start: State, depth: int) -> Run:
        batch, steps = self.batch, 1 if self.head is None else self.head.steps
        recorded = {math.ceil(depth * (step + 1) / steps) - 1 for step in range(steps)}
        first = 0
        if ahead := self.layers[0].iterate(kernels, batch, start, min(recorded)):
            start = start._replace(to_factor=ahead.to_factor, to_variable=ahead.to_variable)
            first = min(recorded)

        def work(inner: Kernels) -> tuple[tuple[Tensor, Tensor], Beliefs, Terms]:
            state, kept = start, list[Beliefs]()
            for sweep in range(first, depth):
                previous, state = state.to_variable, self.layer(sweep)(inner, batch, state)
                kept += [self.beliefs(inner, sweep, state)] if sweep in recorded else []
            return (previous, state.update), kept[-1], kernel_terms(inner, batch, self.head, kept)

        change, last, terms = kernels.fused(work) if self.layers[0].is_all_kernels else work(kernels)
        residual = kernels.residuals(batch, *change)
        sweeps = torch.full_like(residual, depth, dtype=torch.int64)
        converged = residual <= self.architecture.tolerance
        return Run(
            read_out(kernels, batch, self.head, terms), last, converged, sweeps, residual[None], change
        )

    def converge(self, kernels: Kernels, start: State) -> Run:
        """Each graph's messages are kept as they were when it converged, so its batch makes no difference."""
        batch, most = self.batch, self.architecture.max_sweeps
        kept: Sequence[Tensor]
        if done := self.layers[0].iterate(kernels, batch, start, most, self.architecture.tolerance):
            kept, converged, residuals = (done.to_factor, done.to_variable), done.sweeps > 0, done.residuals
            sweeps = done.sweeps.masked_fill(~converged, most)
        else:
            *kept, converged, sweeps, residuals = self._sweep_until_converged(kernels, start)
        final = self.layer(most - 1).settle(kernels, batch, *kept)
        last = self.beliefs(kernels, most - 1, final)
        ln_z = read_out(kernels, batch, self.head, kernel_terms(kernels, batch, self.head, [last]))
        return Run(ln_z, last, converged, sweeps, residuals, (final.to_variable, final.update))

    def trace(self, kernels: Kernels, start: State) -> list[Sweep]:
        """One sweep at a time, for a batch of one graph, as far as `unroll` or `converge` would go."""
        architecture, batch, state, sweeps = self.architecture, self.batch, start, []
        for sweep in range(architecture.max_sweeps if architecture.converge else architecture.layers):
            previous = state.to_variable
            state = self.layer(sweep)(kernels, batch, state, sweep >= architecture.layers)
            residual = kernels.residuals(batch, previous, state.update).item()
            terms = kernel_terms(kernels, batch, None, [self.beliefs(kernels, sweep, state)])
            sweeps.append(sweep_of(batch, state, read_out(kernels, batch, None, terms).item(), residual))
            if architecture.converge and residual <= architecture.tolerance and sweep >= len(self.layers) - 1:
                break
        return sweeps

    def layer(self, sweep: int) -> Layer | OutsideLayer:
        return self.layers[min(sweep, len(self.layers) - 1)]

    def beliefs(self, kernels: Kernels, sweep: int, state: State) -> Beliefs:
        update = self.layer(sweep).plain_update(kernels, self.batch, state)
        return Beliefs(state.received, update, state.ln_beliefs)

    def _sweep_until_converged(self, kernels: Kernels, start: State) -> tuple[Tensor, ...]:
        batch = self.batch
        on_host, last = batch.ln_tables.device.type == "cpu", self.architecture.max_sweeps - 1
        message_graph = _message_graph(batch)
        running = batch.ln_constant.new_ones(batch.num_graphs, dtype=torch.bool)
        sweeps = torch.full_like(running, last + 1, dtype=torch.int64)
        state, kept, residuals = start, [start.to_factor, start.to_variable], []
        for sweep in range(last + 1):
            # Learned over-relaxation can circle a fixed point for ever. Past the depth that it was trained
            # at, the constant takes over, which has the same fixed points.
            beyond = sweep >= self.architecture.layers
            previous, state = state.to_variable, self.layer(sweep)(kernels, batch, state, beyond)
            residuals.append(kernels.residuals(batch, previous, state.update))
            if sweep < len(self.layers) - 1:
                continue  # Untied layers all run, and then the last is repeated.
            finished = (residuals[-1] <= self.architecture.tolerance) & running
            if on_host and not finished.any():
                continue
            kept = _take(finished.index_select(0, message_graph), state, kept)
            sweeps, running = sweeps.masked_fill(finished, sweep + 1), running & ~finished
            if (on_host or ((sweep + 1) % _SWEEPS_PER_SYNC == 0 and sweep < last)) and not running.any():
                break
        kept = _take(running.index_select(0, message_graph), state, kept)
        return *kept, ~running, sweeps, torch.stack(residuals)


def squared_residuals(kernels: Kernels, batch: Batch, run: Run) -> Tensor:
    """[graphs] the summed squares of the changes that the last sweep would have made with no damping."""
    previous, update = run.last_change
    change = finite_part(kernels.damp(batch, previous, update, update.new_zeros(1))) - finite_part(previous)
    return sum_by_graph(batch, change.square(), _message_graph(batch))


def _take(chosen: Tensor, state: State, kept: Sequence[Tensor]) -> list[Tensor]:
    """The messages to factors and to variables: the state's where `chosen`, and elsewhere those kept."""
    return [torch.where(chosen, state.to_factor, kept[0]), torch.where(chosen, state.to_variable, kept[1])]


def _message_graph(batch: Batch) -> Tensor:
    parts = (batch.edge_graph[block.edge_slice].repeat(block.states) for block in batch.blocks.values())
    return torch.cat([batch.edge_graph[:0], *parts])
