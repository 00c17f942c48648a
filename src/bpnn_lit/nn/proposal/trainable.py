"""The proposal network in torch, for training. Counting never imports this."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.proposal import compiled, network
from bpnn_lit.nn.proposal.inputs import Inputs
from bpnn_lit.nn.proposal.network import ProposalNetwork
from bpnn_lit.nn.proposal.steered import steered_tensors
from bpnn_lit.nn.steering import graph_of, untrained_bpnn

_STARTS_AT_ZERO = ("edge_out", "chosen_out", "learnt_out", "ranking")


class TorchOps:
    relu, join = staticmethod(torch.relu), staticmethod(torch.cat)

    @staticmethod
    def by_rows(function: Callable[..., Tensor], *arrays: Any) -> Tensor:
        return function(*arrays)

    @staticmethod
    def dense(inputs: Tensor, weights: Tensor) -> Tensor:
        return torch.addmm(weights[-1], inputs, weights[:-1])

    @staticmethod
    def take(values: Tensor, rows: NDArray[Any]) -> Tensor:
        return values.index_select(0, torch.from_numpy(rows).long())

    @staticmethod
    def mean(values: Tensor, sources: NDArray[Any], targets: NDArray[Any], count: int) -> Tensor:
        return _Mean.apply(values, sources, targets, count)


class _Mean(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, sources: Any, targets: Any, count: int) -> Tensor:
        ctx.edges = sources, targets, len(values)
        return torch.from_numpy(compiled.CompiledOps.mean(values.numpy(), sources, targets, count))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        sources, targets, count = ctx.edges
        shares = compiled.divide(gradient.numpy().copy(), targets)
        return torch.from_numpy(compiled.scatter(shares, targets, sources, count)), None, None, None


def initial_weights(width: int, rounds: int, rng: np.random.Generator) -> dict[str, NDArray[np.float32]]:
    weights = {}
    for name, shape in network.weight_shapes(width, rounds).items():
        scale = 0.0 if name in _STARTS_AT_ZERO else 0.7 / math.sqrt(shape[-2])
        weights[name] = rng.normal(0, scale, shape).astype(np.float32)
    weights["comparator"][:, -1] = 0
    return weights


class TrainableProposal(nn.Module):
    """Its own parameters are the network's weights, under the same names."""

    def __init__(self, start: ProposalNetwork) -> None:
        super().__init__()
        for name, array in start.weights.items():
            self.register_parameter(name, nn.Parameter(torch.tensor(array)))
        self.bpnn = copy.deepcopy(start.bpnn)

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> TrainableProposal:
        rng = np.random.default_rng(torch.initial_seed())
        weights = initial_weights(description["width"], description["rounds"], rng)
        return cls(ProposalNetwork(weights, untrained_bpnn(description.get("bpnn"))))

    def description(self) -> dict[str, Any]:
        rounds, _, width = self.get_parameter("to_clauses").shape
        steering = {"bpnn": self.bpnn.architecture.to_dict()} if self.bpnn else {}
        return {"width": width, "rounds": rounds, **steering}

    def forward(self, clauses: Clauses, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """`Proposal.effects`, and the features for ranking."""
        if self.bpnn:
            inputs = steered_tensors(self.bpnn, self.bpnn.collate([graph_of(clauses)]), inputs)
        else:
            inputs = Inputs(*map(torch.from_numpy, inputs))
        effects, features = network.forward(TorchOps, dict(self.named_parameters()), clauses, inputs)
        half, chosen = network.first_odds(clauses, inputs.ln_odds), len(clauses.literals)
        plain = torch.zeros_like(effects)
        plain[chosen : chosen + 2 * len(half), 0] = torch.stack([half, -half], 1).ravel()
        return effects + plain, features

    def frozen(self, weights: Mapping[str, Tensor]) -> ProposalNetwork:
        """For the counter, from one of its states."""
        (other := copy.deepcopy(self)).load_state_dict(weights)
        own = {name: weight.numpy(force=True) for name, weight in other.named_parameters(recurse=False)}
        return ProposalNetwork(own, other.bpnn and other.bpnn.eval())
