"""Tests that any model should pass, for users to run on their own layers, heads and networks.

Each works on a copy of the model, in float64 and with noise added to its weights: a learned part that starts
as the identity would hide its faults.
"""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.samples import isomorphic, sample_graphs

__all__ = ["check_batching", "check_gradients", "check_symmetry"]

_NOISE = 0.3  # About the size of trained weights.
_ROUNDING = 1e-6  # Far above float64's rounding over many sweeps, and far below a real fault.
_STEP = 1e-6  # Short enough that a finite difference seldom crosses the kink of a ReLU,
_SLOPE_TOLERANCE = 1e-3  # and this leaves room for one that does.


def check_symmetry(
    model: Model, graphs: Sequence[FactorGraph] | None = None, relabel_states: bool = False, seed: int = 0
) -> None:
    """Raise AssertionError if ln Z depends on the order of the variables, the factors or their axes.

    With `relabel_states`, it must not depend on how states are numbered or literals signed either.
    """
    model, graphs = _prepared(model, graphs, seed)
    rng = np.random.default_rng(seed)
    twins = [isomorphic(graph, rng, relabel_states) for graph in graphs]
    _require_same(_each_alone(model, graphs), _each_alone(model, twins), "as given", "reordered")


def check_batching(model: Model, graphs: Sequence[FactorGraph] | None = None, seed: int = 0) -> None:
    """Raise AssertionError if a graph's ln Z depends on the other graphs in its batch."""
    model, graphs = _prepared(model, graphs, seed)
    with torch.no_grad():
        together = model(graphs).ln_z
    _require_same(_each_alone(model, graphs), together, "alone", "in a batch")


def check_gradients(model: Model, graphs: Sequence[FactorGraph] | None = None, seed: int = 0) -> None:
    """Raise AssertionError unless each weight's gradient is finite and agrees with finite differences."""
    model, graphs = _prepared(model, graphs, seed)
    batch, generator = model.as_batch(graphs), torch.Generator().manual_seed(seed)
    model.train()

    def total() -> Tensor:
        with torch.random.fork_rng(devices=[]):  # Every call draws the same depth and the same dropout.
            torch.default_generator.manual_seed(seed)
            return model(batch).ln_z.sum()

    if not (value := total()).isfinite():
        raise AssertionError(f"the graphs' ln Z add up to {value.item()}, which has no gradient")
    if value.requires_grad:
        value.backward()
    for name, weight in model.named_parameters():
        if not weight.requires_grad:
            continue
        direction = torch.randn(weight.shape, generator=generator, dtype=weight.dtype)
        slope = 0.0 if weight.grad is None else (weight.grad * direction).sum().item()
        with torch.no_grad():
            centre = weight.clone()
            ends = []
            for step in (_STEP, -_STEP):
                weight.copy_(centre + step * direction)
                ends.append(total().item())
            weight.copy_(centre)
        measured = (ends[0] - ends[1]) / (2 * _STEP)
        if not abs(slope - measured) <= _SLOPE_TOLERANCE * abs(measured) + _ROUNDING:
            raise AssertionError(
                f"{name}: its gradient gives a slope of {slope:.6g}, and finite differences {measured:.6g}"
            )


def _prepared(
    model: Model, graphs: Sequence[FactorGraph] | None, seed: int
) -> tuple[Model, Sequence[FactorGraph]]:
    model, generator = copy.deepcopy(model).cpu().double().eval(), torch.Generator().manual_seed(seed)
    model.kernels = "torch"  # The compiled path's exp and log are accurate only to float32.
    model.zero_grad()
    with torch.no_grad():
        for weight in model.parameters():
            weight.add_(_NOISE * torch.randn(weight.shape, generator=generator, dtype=weight.dtype))
    if graphs is None:
        graphs = [graph for graph in sample_graphs(np.random.default_rng(seed)) if _runs_on(model, graph)]
    if not graphs:
        raise UnsupportedGraphError(
            "there is no graph to check this model on; give it some that it can run on"
        )
    return model, graphs


def _runs_on(model: Model, graph: FactorGraph) -> bool:
    try:
        model.check_graph(model.architecture, graph)
    except UnsupportedGraphError:
        return False
    return True


@torch.no_grad()
def _each_alone(model: Model, graphs: Sequence[FactorGraph]) -> Tensor:
    return torch.cat([model(graph).ln_z for graph in graphs])


def _require_same(first: Tensor, second: Tensor, first_is: str, second_is: str) -> None:
    for index in (~torch.isclose(first, second, _ROUNDING, _ROUNDING)).nonzero().flatten().tolist():
        raise AssertionError(
            f"graph {index} has ln Z {first[index]:.8g} {first_is}, and {second[index]:.8g} {second_is}"
        )
