"""What a formula's stages read of BP, with a BPNN's last beliefs and messages in the place of plain BP's."""

import numpy as np
import torch
from numpy.typing import NDArray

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


@torch.no_grad()
def steered_fields(bpnn: BPNN, clauses: Clauses) -> NDArray[np.float64]:
    """[variables] what its clauses add to the log-odds of true; 0 if the BPNN cannot run on the formula."""
    try:
        batch = bpnn.collate([graph_of(clauses)])
    except UnsupportedGraphError:
        return np.zeros(clauses.num_variables)
    messages = clause_beliefs(bpnn, batch, len(clauses.literals))[1].numpy()
    against = np.bincount(clauses.literals, messages, len(clauses.ln_weights))
    return np.subtract(against[1::2], against[::2], dtype=np.float64)
