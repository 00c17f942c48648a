"""Markov chains on one formula's solutions, and the loss that they give the proposal.

The draws needed for a given error grow as exp KL(p ‖ q), with p the true distribution over solutions, and
E_p[−ln q] is that divergence plus a constant. Samples of p come from chains in which each solution competes
with fresh draws. The order of the variables has no gradient, so it is trained by evolution: each step tries
a perturbation of the ranking and its opposite on the same solutions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler, Traced
from bpnn_lit.domains.family_data import Member
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.kernels.segments import segment_sum
from bpnn_lit.nn.proposal import Proposal, network, network_inputs, plain_beliefs, plain_proposal
from bpnn_lit.nn.proposal.trainable import TorchOps, TrainableProposal

_PAIRS, _TRACED, _RIVALS = 3, 2, 4  # Perturbations in a step; chains for each; fresh draws for each of those.
_PERTURBATION = (
    0.12  # Of the ranking's weights: enough to swap some variables, and too little to shuffle them.
)
_SHUFFLED_SHARE = 0.3  # Of steps hide the file's numbering, so that the network can do without it.


class Loss(NamedTuple):
    """`surrogate` has the gradients. `nats` is −ln q of a solution, for each variable."""

    surrogate: Tensor
    nats: float


class Chains:
    """A formula, with its solver and the solutions that its chains stand on."""

    def __init__(self, member: Member, rng: np.random.Generator) -> None:
        assert member.solutions is not None, "the proposal is for formulas"
        self._clauses = clauses = Clauses.of(member.graph)
        self._sampler = Sampler(clauses, Options(), int(rng.integers(2**63)))
        self._solutions = member.solutions.copy()
        self._plain_priorities = plain_proposal(clauses, None).priorities
        beliefs, numberings = plain_beliefs(clauses), (None, rng.permutation(clauses.num_variables))
        self._inputs = [network_inputs(clauses, places, beliefs) for places in numberings]

    def loss(self, model: TrainableProposal, rng: np.random.Generator) -> Loss | None:
        """It also advances the chains that it uses. None if a draw broke off, which spoils the comparison."""
        inputs = self._inputs[rng.random() < _SHUFFLED_SHARE]
        effects, features = model(self._clauses, inputs)
        ranking, comparator = model.get_parameter("ranking"), model.get_parameter("comparator")
        steering = Proposal(self._plain_priorities, effects.detach().numpy(), comparator.detach().numpy())
        noises = rng.normal(size=(_PAIRS, len(ranking))).astype(np.float32)
        centre, *moves = (
            network.rank(features.detach().numpy(), part) for part in (ranking.detach().numpy(), *noises)
        )
        traced, slope = [], np.zeros(len(ranking), np.float32)
        chosen = rng.choice(len(self._solutions), (_PAIRS, _TRACED), replace=False)
        for noise, move, chains in zip(noises, moves, chosen, strict=True):
            for sign in (1, -1):
                priorities = self._plain_priorities + centre + sign * _PERTURBATION * move
                proposal = steering._replace(priorities=priorities)
                traced.append(draws := self._sampler.trace(proposal, self._solutions[chains]))
                if not (draws.is_whole and np.isfinite(draws.ln_ratios).all()):
                    return None
            slope += math.tanh((traced[-2].ln_ratios - draws.ln_ratios).mean() / 2) * noise
            self._advance(proposal, chains, draws.ln_ratios, rng)
        ln_q = ln_probability(effects, comparator, traced)
        choices = len(traced) * _TRACED * len(self._clauses.counted)
        return Loss(ranking @ torch.from_numpy(slope) - ln_q, -ln_q.item() / choices)

    def _advance(
        self, proposal: Proposal, chains: NDArray[Any], ln_ratios: NDArray[Any], rng: np.random.Generator
    ) -> None:
        """Iterated importance resampling, which leaves p as it is."""
        fresh = self._sampler.draw(proposal, _RIVALS * len(chains))
        scores = np.concatenate([ln_ratios, fresh.ln_ratios]).reshape(-1, len(chains))
        winners = np.nanargmax(scores + rng.gumbel(size=scores.shape), 0)
        entrants = np.concatenate([self._solutions[chains], fresh.solutions])
        self._solutions[chains] = entrants[winners * len(chains) + np.arange(len(chains))]


def ln_probability(effects: Tensor, comparator: Tensor, traced: Sequence[Traced]) -> Tensor:
    """Σ ln q over taped draws, with gradients."""
    lengths = np.concatenate([np.diff(draws.sides[:, 0], prepend=0) for draws in traced])
    taken = np.concatenate([draws.sides[::2, 1] for draws in traced])
    rows = TorchOps.take(effects, np.concatenate([draws.rows for draws in traced]))
    sums = segment_sum(
        rows, torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths)), len(lengths), dim=0
    )
    odds = network.ln_odds(TorchOps, comparator, sums[::2], sums[1::2])
    return functional.logsigmoid(odds * torch.from_numpy(2 * taken - 1)).sum()
