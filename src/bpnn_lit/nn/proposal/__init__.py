"""The network that steers importance sampling of a formula's solutions. It needs no torch."""

from bpnn_lit.nn.proposal.inputs import network_inputs, plain_beliefs
from bpnn_lit.nn.proposal.network import Proposal, ProposalNetwork, plain_proposal

__all__ = ["Proposal", "ProposalNetwork", "network_inputs", "plain_beliefs", "plain_proposal"]
