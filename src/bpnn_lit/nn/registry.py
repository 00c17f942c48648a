"""Models by name."""

from collections.abc import Sequence

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bpnn import BPNN, MaxProduct
from bpnn_lit.nn.gin import GIN
from bpnn_lit.nn.layer import LEARNED_PARTS
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.neurosat import NeuroSAT
from bpnn_lit.nn.outside import OutsideNetwork

MODELS: dict[str, type[Model]] = {**dict.fromkeys(LEARNED_PARTS, BPNN), "gin": GIN, "neurosat": NeuroSAT}


def model_class(architecture: Architecture) -> type[Model]:
    """With a layer or a network from outside the package, the name is only a label."""
    if architecture.network or architecture.layer:
        return OutsideNetwork if architecture.network else BPNN
    if architecture.name not in MODELS:
        raise ConfigError(f"there is no model {architecture.name!r}; the models are {', '.join(MODELS)}")
    return MODELS[architecture.name]


def build_model(architecture: Architecture, kernels: str = "auto") -> Model:
    """An untrained model. `kernels` is auto, compiled or torch."""
    return model_class(architecture)(architecture, kernels)


def build_for(architecture: Architecture, graphs: Sequence[FactorGraph], kernels: str = "auto") -> Model:
    """An untrained model that is sized for the graphs. Graphs that it cannot run on are refused."""
    sized = architecture.sized_for(graphs)
    for graph in graphs:
        model_class(sized).check_graph(sized, graph)
    return build_model(sized, kernels)


def belief_propagation(
    max_sweeps: int = 200,
    damping: float = 0.5,
    variable_damping: float = 0.5,
    starts: str = "uniform",
    converge: bool = True,
    kernels: str = "auto",
    max_product: bool = False,
) -> Model:
    """Parallel damped BP with the Bethe formula. Without `converge` it runs exactly `max_sweeps` sweeps.

    With `max_product`, beliefs are max-marginals and `ln_z` estimates ln of the largest weight.
    """
    if max_product and (starts != "uniform" or kernels == "compiled"):
        raise ConfigError("max-product runs only from uniform starts, and only on the torch kernels")
    architecture = Architecture(
        name="bp",
        layers=max_sweeps,
        max_sweeps=max_sweeps,
        converge=converge,
        damping=damping,
        variable_damping=variable_damping,
        starts=starts,
    )
    return (MaxProduct if max_product else BPNN)(architecture, kernels).eval()
