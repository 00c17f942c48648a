"""The paper's graph-network baseline: GIN with edge features, on pairwise graphs."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.kernels.segments import segment_sum
from bpnn_lit.nn.architecture import Architecture, most_states, widest_factor
from bpnn_lit.nn.mlp import Dense, table_sizes
from bpnn_lit.nn.model import Inference, Model


def _mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(Dense(inputs, hidden), nn.ReLU(), Dense(hidden, outputs))


class GIN(Model):
    """h_v ← MLP₁(h_v + Σ_u MLP₂(h_u, e_uv)), and ln Z = MLP(the Σ_v h_v of every layer).

    Variables are the nodes. A node starts from its unary log-potentials, with a flag on each zero, and an
    edge's features are its table. The batch has already moved each table's largest entry into a constant.
    """

    tabulate = 2

    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__(architecture, kernels)
        self.states, width, depth = table_sizes(architecture)[1], architecture.hidden, architecture.layers
        self.embed = Dense(2 * self.states, width)
        self.messages = nn.ModuleList(_mlp(width + 2 * self.states**2, width, width) for _ in range(depth))
        self.updates = nn.ModuleList(_mlp(width, width, width) for _ in range(depth))
        self.read_out = _mlp(depth * width, depth * width, 1)

    @classmethod
    def check_graph(cls, architecture: Architecture, graph: FactorGraph) -> None:
        if widest_factor(graph) > 2:
            raise UnsupportedGraphError(
                f"gin needs factors of at most 2 variables, but one has {widest_factor(graph)}; "
                "for formulas the graph-network baseline is neurosat"
            )
        if most_states(graph) > (states := table_sizes(architecture)[1]):
            raise UnsupportedGraphError(f"this gin has weights for {states} states, not {most_states(graph)}")

    def infer(self, batch: Batch) -> Inference:
        nodes, edges, sources, targets = self._graph(batch)
        hidden, totals = self.embed(nodes), []
        for message, update in zip(self.messages, self.updates, strict=True):
            incoming = message(torch.cat([hidden.index_select(1, sources), edges]))
            hidden = update(hidden + segment_sum(incoming, targets, batch.num_variables))
            totals.append(hidden)
        pooled = segment_sum(torch.cat(totals), batch.variable_graph, batch.num_graphs)
        return Inference.regressed(batch.ln_constant + self.read_out(pooled)[0], self.architecture.layers)

    def _graph(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Node features, then the features, sources and targets of the edges in both directions."""
        nodes = batch.ln_tables.new_zeros(2 * self.states, batch.num_variables)
        edges = [batch.ln_tables.new_zeros(2 * self.states**2, 0)]
        sources, targets = [batch.edge_variable[:0]], [batch.edge_variable[:0]]
        for group in batch.groups:
            table = group.tables(batch.ln_tables)
            padding = [0, 0, *(n for size in group.shape[::-1] for n in (0, self.states - size))]
            features = functional.pad(
                torch.stack([finite_part(table), table.isinf().to(table.dtype)]), padding
            )
            ends = [batch.edge_variable.narrow(0, first, group.factors) for first in group.first_edges]
            if len(ends) == 1:
                nodes = nodes + segment_sum(features.flatten(0, 1), ends[0], batch.num_variables)
            else:
                edges += [features.flatten(0, 2), features.transpose(1, 2).flatten(0, 2)]
                sources += ends
                targets += ends[::-1]
        return nodes, torch.cat(edges, 1), torch.cat(sources).long(), torch.cat(targets).long()
