"""The proposal network in torch, for training. Counting never imports this."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.proposal import network
from bpnn_lit.nn.proposal.inputs import Inputs
from bpnn_lit.nn.proposal.network import ProposalNetwork

_STARTS_AT_ZERO = ("edge_out", "chosen_out", "learnt_out", "ranking")


class TorchOps:
    relu, join = staticmethod(torch.relu), staticmethod(torch.cat)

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
        return torch.from_numpy(network.CompiledOps.mean(values.numpy(), sources, targets, count))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        sources, targets, count = ctx.edges
        shares = gradient.numpy() / network.terms(targets, len(gradient))
        return torch.from_numpy(network.scatter(shares, targets, sources, count)), None, None, None


def initial_weights(width: int, rounds: int, rng: np.random.Generator) -> dict[str, NDArray[np.float32]]:
    weights = {}
    for name, shape in network.weight_shapes(width, rounds).items():
        scale = 0.0 if name in _STARTS_AT_ZERO else 0.7 / math.sqrt(shape[-2])
        weights[name] = rng.normal(0, scale, shape).astype(np.float32)
    weights["comparator"][:, -1] = 0
    return weights


class TrainableProposal(nn.Module):
    """Its parameters are the network's weights, under the same names."""

    def __init__(self, start: ProposalNetwork) -> None:
        super().__init__()
        for name, array in start.weights.items():
            self.register_parameter(name, nn.Parameter(torch.tensor(array)))

    def forward(self, clauses: Clauses, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """As `network.forward`."""
        weights = dict(self.named_parameters())
        return network.forward(TorchOps, weights, clauses, Inputs(*map(torch.from_numpy, inputs)))


def frozen(weights: Mapping[str, Tensor]) -> ProposalNetwork:
    """For the counter, from a `TrainableProposal`'s state."""
    return ProposalNetwork({name: weight.numpy(force=True).copy() for name, weight in weights.items()})
