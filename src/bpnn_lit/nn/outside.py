"""Adapters that let plain torch modules from outside the package serve as a layer, a head or a network."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels, select_kernels
from bpnn_lit.nn.architecture import Architecture, Section
from bpnn_lit.nn.bethe import Beliefs
from bpnn_lit.nn.layer import State
from bpnn_lit.nn.model import Inference, Model
from bpnn_lit.nn.view import GraphView, Messages
from bpnn_lit.user_code import find

_ARGUMENTS = {"layer": ("graph", "messages"), "head": ("graph", "trajectory"), "network": ("graph",)}


def outside_class(role: str, section: Section) -> type[nn.Module]:
    """The class that a section names, once it is known to take the section's options and the role's input."""
    target = section["_target_"]
    found = find(f"the model's {role}", target)
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise ConfigError(f"the model's {role} {target} is not a subclass of torch.nn.Module")
    try:
        inspect.signature(found).bind(**_options(section))
    except TypeError as error:
        raise ConfigError(f"the model's {role} {target}: {error}") from None
    try:
        inspect.signature(found.forward).bind("self", *_ARGUMENTS[role])
    except TypeError:
        wanted = ", ".join(_ARGUMENTS[role])
        raise ConfigError(f"the model's {role} {target} needs a method forward(self, {wanted})") from None
    return found


class OutsideLayer(nn.Module):
    """A sweep by `forward(graph, messages) -> messages`. The beliefs are BP's, from its messages."""

    is_all_kernels = False

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.module = _built(architecture, "layer")

    def forward(self, kernels: Kernels, batch: Batch, state: State, fixed_damping: bool = False) -> State:
        graph = GraphView(kernels, batch)
        sent = self.module(graph, Messages(graph.by_edge(state.to_factor), graph.by_edge(state.to_variable)))
        if not (isinstance(sent, tuple) and len(sent) == 2):
            raise ConfigError(
                f"a layer must return Messages(to_factor, to_variable), not a {type(sent).__name__}"
            )
        # With no damping, this only normalises.
        to_factor, to_variable = (
            kernels.damp(batch, flat, flat, flat.new_zeros(1)) for flat in map(graph.flat, sent)
        )
        return self.settle(kernels, batch, to_factor, to_variable)._replace(received=state.to_factor)

    def iterate(self, *arguments: Any) -> None:
        """The kernels have no quicker way through several of these sweeps."""

    def settle(self, kernels: Kernels, batch: Batch, to_factor: Tensor, to_variable: Tensor) -> State:
        """Its damping is not known here, so its messages to variables count as its update."""
        _, ln_beliefs = kernels.variable_to_factor(batch, to_variable, to_factor, 0.0, True)
        return State(to_factor, to_variable, ln_beliefs, to_factor, to_variable)

    def plain_update(self, kernels: Kernels, batch: Batch, state: State) -> Tensor:
        return kernels.factor_to_variable(batch, state.received, batch.ln_tables)


class OutsideHead(nn.Module):
    """A correction to the Bethe formula by `forward(graph, trajectory) -> [graphs]`."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.steps = architecture.layers if architecture.fixed_depth else 1
        self.module = _built(architecture, "head")

    def forward(self, kernels: Kernels, batch: Batch, trajectory: Sequence[Beliefs]) -> Tensor:
        graph = GraphView(kernels, batch)
        steps = [
            Messages(*(graph.normalize(graph.by_edge(m)) for m in (s.received, s.update))) for s in trajectory
        ]
        correction = _per_graph("head", self.module(graph, steps), batch)
        # The Bethe formula is exact with no factor, and a batch of only such graphs never reaches a head.
        return correction * (graph.sum(graph.degrees, graph.variable_graph, graph.num_graphs) > 0)


class OutsideNetwork(Model):
    """ln Z by `forward(graph) -> [graphs]`, plus the constant that the batch took out of the tables."""

    def __init__(self, architecture: Architecture, kernels: str = "auto") -> None:
        super().__init__(architecture, kernels)
        self.module = _built(architecture, "network")

    def infer(self, batch: Batch) -> Inference:
        graph = GraphView(select_kernels(self.kernels, batch.ln_tables.device), batch)
        ln_z = batch.ln_constant + _per_graph("network", self.module(graph), batch)
        return Inference.regressed(ln_z, self.architecture.layers)


def _options(section: Section) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key != "_target_"}


def _built(architecture: Architecture, role: str) -> nn.Module:
    section = architecture.outside_parts[role]
    return outside_class(role, section)(**_options(section))


def _per_graph(role: str, result: Any, batch: Batch) -> Tensor:
    if not isinstance(result, Tensor) or result.shape != (batch.num_graphs,):
        given = list(result.shape) if isinstance(result, Tensor) else f"a {type(result).__name__}"
        raise ConfigError(f"a {role} must return a tensor [graphs], here [{batch.num_graphs}], not {given}")
    return result.to(torch.float64)
