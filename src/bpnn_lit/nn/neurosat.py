"""NeuroSAT (Selsam et al., 2019), adapted from classification to regression on ln Z."""

import math

import torch
from torch import nn

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import CLAUSE, FactorGraph
from bpnn_lit.kernels.segments import segment_sum, sum_by_graph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.model import Inference, Model


def _mlp(width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs))


class NeuroSAT(Model):
    """Clauses and literals update each other through LSTMs, a literal also seeing its negation.

    Each literal then votes. ln Z grows with the formula, so the votes are summed where the original
    averages them, each being between 0 and half of ln 2.
    """

    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__(architecture, kernels)
        width = architecture.hidden
        self.starts = nn.Parameter(torch.empty(2, width).uniform_(-(width**-0.5), width**-0.5))
        self.from_literal, self.from_clause = _mlp(width, width), _mlp(width, width)
        self.clause_update, self.literal_update = nn.LSTMCell(width, width), nn.LSTMCell(2 * width, width)
        self.vote = _mlp(width, 1)

    @classmethod
    def check_graph(cls, architecture: Architecture, graph: FactorGraph) -> None:
        if architecture.merge_clauses:
            raise UnsupportedGraphError("neurosat reads clauses, which merge_clauses would turn into tables")
        if (graph.kinds != CLAUSE).any() or (graph.cardinalities != 2).any():
            raise UnsupportedGraphError(
                "neurosat needs an unweighted formula of clauses alone, but this graph has tables or XORs; "
                "for pairwise tables the graph-network baseline is gin"
            )

    def infer(self, batch: Batch) -> Inference:
        variables, clause = batch.num_variables, batch.edge_factor.long()
        literal = batch.edge_variable.long() + variables * batch.negated
        literals, clauses = (
            self.starts[0].expand(2 * variables, -1),
            self.starts[1].expand(batch.num_factors, -1),
        )
        literal_cells, clause_cells = torch.zeros_like(literals), torch.zeros_like(clauses)
        for _ in range(self.architecture.layers):
            heard = segment_sum(
                self.from_literal(literals).index_select(0, literal), clause, len(clauses), dim=0
            )
            clauses, clause_cells = self.clause_update(heard, (clauses, clause_cells))
            heard = segment_sum(
                self.from_clause(clauses).index_select(0, clause), literal, len(literals), dim=0
            )
            inputs = torch.cat([heard, literals.roll(variables, 0)], 1)
            literals, literal_cells = self.literal_update(inputs, (literals, literal_cells))
        votes = self.vote(literals).sigmoid().view(2, variables).mean(0) * math.log(2)
        ln_z = batch.ln_constant + sum_by_graph(batch, votes, batch.variable_graph)
        return Inference.regressed(ln_z, self.architecture.layers)
