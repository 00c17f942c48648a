"""Importance sampling of a formula's solutions, by a SAT solver whose choices follow a network's beliefs."""

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.solvers.diving.network import ProposalNetwork, Proposer, plain_proposal

__all__ = ["Clauses", "ProposalNetwork", "Proposer", "plain_proposal"]
