"""What every model takes and returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from bpnn_lit.errors import GraphError, UnsupportedGraphError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.merging import merge_constraints
from bpnn_lit.kernels import select_kernels
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.trace import Sweep

PerGraph = list[NDArray[np.float64]]
Graphs = Batch | FactorGraph | Sequence[FactorGraph]


def _no_beliefs() -> PerGraph:
    raise UnsupportedGraphError("this model estimates ln Z only: it has no beliefs to give marginals from")


@dataclass
class Inference:
    """A model's answers for a batch.

    Attributes:
        ln_z: [graphs] float64; -inf where the messages prove that Z is 0.
        converged: [graphs] whether the messages reached a fixed point.
        sweeps: [graphs] how many it took, or all that were run.
        residuals: [sweeps, graphs] when running to convergence, otherwise for the last sweep alone.
        marginals: gives each graph's variable beliefs, running over its variables, then their states.
        table_beliefs: gives each graph's factor beliefs, lined up with its `ln_tables`. Under
            `merge_clauses`, those of the merged tables follow.
        ln_squared_residual: gives [graphs] ln of the summed squared residuals of the last sweep, with
            gradients, as a loss for converging quickly. None for a network that has no messages.
    """

    ln_z: Tensor
    converged: Tensor
    sweeps: Tensor
    residuals: Tensor | None = None
    marginals: Callable[[], PerGraph] = _no_beliefs
    table_beliefs: Callable[[], PerGraph] = _no_beliefs
    ln_squared_residual: Callable[[], Tensor] | None = None

    @classmethod
    def regressed(cls, ln_z: Tensor, layers: int) -> "Inference":
        """The answer of a network that has no messages to converge."""
        return cls(
            ln_z, torch.zeros_like(ln_z, dtype=torch.bool), torch.full_like(ln_z, layers, dtype=torch.int64)
        )


class Model(nn.Module):
    """Maps a graph, several, or a `Batch` of them to an `Inference`. A subclass writes `infer`."""

    tabulate = 0  # Clauses and XORs up to this width are needed as tables.

    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__()
        select_kernels(kernels, torch.device("cpu"))  # Refuse a bad value now, not at the first batch.
        self.architecture = architecture
        self.kernels = kernels
        # Follows .double() and .to(), which a model with no weights could not otherwise tell.
        self.precision: Tensor
        self.register_buffer("precision", torch.zeros(0), persistent=False)

    @classmethod
    def check_graph(cls, architecture: Architecture, graph: FactorGraph) -> None:
        """Raise `UnsupportedGraphError`, with the reason, if this model cannot run on the graph."""

    def collate(self, graphs: Sequence[FactorGraph]) -> Batch:
        """The graphs as one batch on the CPU, in the form that this model needs."""
        for graph in graphs:
            self.check_graph(self.architecture, graph)
        if merging := self.architecture.merge_clauses:
            graphs = [merge_constraints(graph, gates=merging == "gates") for graph in graphs]
        return Batch.from_graphs(graphs, dtype=self.precision.dtype, tabulate=self.tabulate)

    def forward(self, graphs: Graphs) -> Inference:
        return self.infer(self.as_batch(graphs))

    def infer(self, batch: Batch) -> Inference:
        raise NotImplementedError

    def trace(self, graph: FactorGraph, start: int = 0) -> list[Sweep]:
        """The messages, beliefs and Bethe ln Z after each sweep."""
        raise UnsupportedGraphError(f"{self.architecture.name} is not a BPNN, so it has no sweeps to trace")

    def as_batch(self, graphs: Graphs) -> Batch:
        if isinstance(graphs, Batch):
            return graphs
        listed = [graphs] if isinstance(graphs, FactorGraph) else graphs
        if not (isinstance(listed, Sequence) and listed and all(isinstance(g, FactorGraph) for g in listed)):
            raise GraphError(f"a model takes a FactorGraph or a list of one or more, not {graphs!r:.60}")
        return self.collate(listed).to(self.precision.device)
