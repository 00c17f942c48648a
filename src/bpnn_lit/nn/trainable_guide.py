"""The guide network in torch, for training. Counting never imports this."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn.guide import WIDEST, GuideNetwork
from bpnn_lit.nn.steering import shifted_tables, untrained_bpnn


class TrainableGuide(nn.Module):
    """Its parameters are the fields of `GuideNetwork`."""

    def __init__(self, start: GuideNetwork) -> None:
        super().__init__()
        self.hidden, self.out = (
            nn.Parameter(torch.tensor(start.hidden)),
            nn.Parameter(torch.tensor(start.out)),
        )
        self.trust = nn.Parameter(torch.tensor(start.trust, dtype=torch.float64))
        self.bpnn = copy.deepcopy(start.bpnn)

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> TrainableGuide:
        start = GuideNetwork.untrained(np.random.default_rng(torch.initial_seed()), description["units"])
        return cls(replace(start, bpnn=untrained_bpnn(description.get("bpnn"))))

    def description(self) -> dict[str, Any]:
        return {"units": self.hidden.shape[1], "bpnn": self.bpnn and self.bpnn.architecture.to_dict()}

    def forward(self, inputs: NDArray[np.float64]) -> Tensor:
        """[mini-buckets, EXPONENTS] their logarithms."""
        units = (torch.from_numpy(inputs) @ self.hidden[:-1] + self.hidden[-1]).relu()
        return WIDEST * ((units @ self.out[:-1] + self.out[-1]) / WIDEST).tanh()

    def shifted(self, graph: FactorGraph) -> Tensor:
        return shifted_tables(self.bpnn, self.trust, graph)

    def without_bpnn(self) -> GuideNetwork:
        """It shares the present weights."""
        return GuideNetwork(self.hidden.detach().numpy(), self.out.detach().numpy())

    def frozen(self, weights: Mapping[str, Tensor]) -> GuideNetwork:
        """For the counter, from one of its states."""
        (other := copy.deepcopy(self)).load_state_dict(weights)
        return replace(other.without_bpnn(), trust=other.trust.item(), bpnn=other.bpnn and other.bpnn.eval())
