"""The proposal's inputs, with a BPNN's last beliefs and messages in the place of plain BP's."""

import torch

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.bpnn import BPNN
from bpnn_lit.nn.proposal.inputs import BELIEF_COLUMNS, MESSAGE_COLUMNS, Inputs, of_beliefs, of_messages
from bpnn_lit.nn.steering import clause_beliefs, graph_of


def steered_tensors(bpnn: BPNN, batch: Batch, inputs: Inputs) -> Inputs:
    """With gradients. `batch` holds the `graph_of` the clauses."""
    literals, clauses, edges, _ = map(torch.tensor, inputs)
    ln_odds, messages = clause_beliefs(bpnn, batch, len(edges))
    literals[:, BELIEF_COLUMNS] = torch.stack(
        of_beliefs(torch, torch.stack([ln_odds, -ln_odds], 1).ravel()), 1
    )
    edges[:, MESSAGE_COLUMNS] = torch.stack(of_messages(torch, messages), 1)
    return Inputs(literals, clauses, edges, ln_odds)


@torch.no_grad()
def steered_inputs(bpnn: BPNN, clauses: Clauses, inputs: Inputs) -> Inputs:
    """A formula that the BPNN cannot run on keeps plain BP's."""
    try:
        batch = bpnn.collate([graph_of(clauses)])
    except UnsupportedGraphError:
        return inputs
    return Inputs(*(part.numpy() for part in steered_tensors(bpnn, batch, inputs)))
