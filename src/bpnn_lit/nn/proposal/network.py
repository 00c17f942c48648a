"""The proposal network: a learned head on BP's trajectory, which orders the sampler's choices and gives odds.

It is written once, over a few operations: compiled ones, so that counting needs no torch, and torch's
in training. Flipping a variable swaps its literals' outputs and changes nothing else.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_array, stored_section
from bpnn_lit.nn.proposal.compiled import CompiledOps
from bpnn_lit.nn.proposal.inputs import CLAUSE_INPUTS, EDGE_INPUTS, LITERAL_INPUTS, Beliefs, Inputs

if TYPE_CHECKING:
    from bpnn_lit.nn.bpnn import BPNN

CHANNELS, UNITS = 8, 16  # One vector register of effects, and two of the comparator's units.
LONGEST_ODDS = 7.0  # In nats. No value is ever given up, as the network can be wrong.
TRUST_IN_BP = 0.25  # BP is overconfident on loopy formulas, so its log-odds are scaled down.
_STORED_AS = {"comparator": "judge"}
_WITH_BPNN = 2  # The format of a proposal that has one, which an earlier release would silently misread.


class Proposal(NamedTuple):
    """What steers the sampler.

    Attributes:
        priorities: [variables]; the highest is chosen first.
        effects: [edges + 2 · literals, CHANNELS] what it means for a literal to be implied by each clause
            that it is in, to be chosen, and to be implied by a learnt clause. Channel 0 is a log-probability.
        comparator: [UNITS, 2 · CHANNELS + 2] an MLP on the summed effects of a variable's two values.
    """

    priorities: NDArray[np.float64]
    effects: NDArray[np.float32]
    comparator: NDArray[np.float32]


def weight_shapes(width: int, rounds: int) -> dict[str, tuple[int, ...]]:
    """A dense layer's last row is its bias."""
    return {
        "literal_in": (LITERAL_INPUTS + 1, width),
        "clause_in": (CLAUSE_INPUTS + 1, width),
        "edge_in": (EDGE_INPUTS + 1, width),
        "to_clauses": (rounds, 2 * width + 1, width),
        "to_literals": (rounds, 3 * width + 1, width),
        "literal_to_edge": (width + 1, width),
        "clause_to_edge": (width + 1, width),
        "edge_out": (width + 1, CHANNELS),
        "chosen_out": (width + LITERAL_INPUTS + 1, CHANNELS),
        "learnt_out": (width + LITERAL_INPUTS + 1, CHANNELS),
        "comparator": (UNITS, 2 * CHANNELS + 2),
        "ranking": (width + LITERAL_INPUTS,),
    }


def forward(ops: Any, weights: Mapping[str, Any], clauses: Clauses, inputs: Inputs) -> tuple[Any, Any]:
    """The learned part of `Proposal.effects`, and [variables, features] for ranking."""
    edge_literal, edge_clause = clauses.literals, clauses.owners
    literal = ops.relu(ops.dense(inputs.literals, weights["literal_in"]))
    clause = ops.relu(ops.dense(inputs.clauses, weights["clause_in"]))
    opposite = np.arange(len(literal)) ^ 1
    for to_clauses, to_literals in zip(weights["to_clauses"], weights["to_literals"], strict=True):
        members = ops.mean(literal, edge_literal, edge_clause, len(clause))
        clause = ops.by_rows(partial(_updated, ops, to_clauses), clause, members)
        uses = ops.mean(clause, edge_clause, edge_literal, len(literal))
        literal = ops.by_rows(partial(_updated, ops, to_literals), literal, ops.take(literal, opposite), uses)
    from_literal = ops.dense(literal, weights["literal_to_edge"])
    from_clause = ops.dense(clause, weights["clause_to_edge"])

    def of_edges(own: Any, literals: Any, owners: Any) -> Any:
        edge = ops.dense(own, weights["edge_in"]) + ops.take(from_literal, literals)
        return ops.dense(ops.relu(edge + ops.take(from_clause, owners)), weights["edge_out"])

    literal = ops.join([literal, inputs.literals], 1)
    effects = [ops.by_rows(of_edges, inputs.edges, edge_literal, edge_clause)]
    effects += [ops.dense(literal, weights[name]) for name in ("chosen_out", "learnt_out")]
    return ops.join(effects, 0), literal[::2] + literal[1::2]


def _updated(ops: Any, weights: Any, state: Any, *messages: Any) -> Any:
    return state + ops.relu(ops.dense(ops.join([state, *messages], 1), weights))


def ln_odds(ops: Any, comparator: Any, this: Any, that: Any) -> Any:
    """[choices] of one value against the other, from each one's summed effects, [choices, CHANNELS]."""
    hidden = [
        ops.relu(ops.dense(ops.join(pair, 1), comparator[:, :-1].T)) for pair in ([this, that], [that, this])
    ]
    odds = this[:, 0] - that[:, 0] + (hidden[0] - hidden[1]) @ comparator[:, -1]
    return odds / (1 + (odds / LONGEST_ODDS) ** 2) ** 0.5


def first_odds(clauses: Clauses, ln_odds: Any) -> Any:
    """[variables] what BP adds to true, and takes from false. It says little of the number of projections."""
    return TRUST_IN_BP * (clauses.shown is None) * ln_odds.clip(-4, 4) / 2


def plain_proposal(clauses: Clauses, bp: Beliefs | Inputs | None) -> Proposal:
    """With nothing learned: the busiest variables first, with BP's beliefs as their odds if it has any."""
    edges = len(clauses.literals)
    effects = np.zeros((edges + 4 * clauses.num_variables, CHANNELS), np.float32)
    if bp is not None:
        half = first_odds(clauses, bp.ln_odds)
        effects[edges : edges + 2 * clauses.num_variables, 0] = np.stack([half, -half], 1).ravel()
    return Proposal(np.log1p(clauses.degrees), effects, np.zeros((UNITS, 2 * CHANNELS + 2), np.float32))


def rank(features: NDArray[np.float32], ranking: NDArray[np.float32]) -> NDArray[np.float64]:
    """[variables] the learned part of their priorities."""
    centred = features - features.mean(0)
    return (centred * (ranking / (centred.std(0) + 0.3))).sum(1, dtype=np.float64)


@dataclass(frozen=True)
class ProposalNetwork:
    """Weights named as in `weight_shapes`. With the output layers at zero, it gives the plain proposal.

    With a `bpnn`, it reads that one's last beliefs and messages in the place of plain BP's.
    """

    weights: Mapping[str, NDArray[np.float32]]
    bpnn: BPNN | None = None

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> ProposalNetwork | None:
        section = stored_section(extras, "proposal", _WITH_BPNN)
        if section is None:
            return None
        rounds, _, width = stored_array(section, "to_clauses", -1, -1, -1).shape
        weights = {
            name: stored_array(section, _STORED_AS.get(name, name), *shape)
            for name, shape in weight_shapes(width, rounds).items()
        }
        if max(np.abs(array).max(initial=0) for array in weights.values()) > 1e3:
            raise FormatError("the model's proposal is damaged: its weights are too large")
        network = cls({name: array.astype(np.float32) for name, array in weights.items()})
        if section["format_version"] < _WITH_BPNN:
            return network
        from bpnn_lit.nn.steering import restored_bpnn

        return cls(network.weights, restored_bpnn(section.get("bpnn")))

    def stored(self) -> dict[str, Any]:
        arrays = {_STORED_AS.get(name, name): array for name, array in self.weights.items()}
        if self.bpnn is None:
            return {"format_version": FORMAT_VERSION, **arrays}
        from bpnn_lit.nn.steering import stored_bpnn

        return {"format_version": _WITH_BPNN, **arrays, "bpnn": stored_bpnn(self.bpnn)}

    def propose(self, clauses: Clauses, inputs: Inputs) -> Proposal:
        if self.bpnn is not None:
            from bpnn_lit.nn.proposal.steered import steered_inputs

            inputs = steered_inputs(self.bpnn, clauses, inputs)
        plain = plain_proposal(clauses, inputs)
        with np.errstate(all="ignore"):
            effects, features = forward(CompiledOps, self.weights, clauses, inputs)
            priorities = plain.priorities + rank(features, self.weights["ranking"])
        if not np.abs(effects).max() < 1e6:
            return plain
        return Proposal(priorities, plain.effects + effects, self.weights["comparator"])
