"""A model by name, with the defaults that the command line gives it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import yaml

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.registry import MODELS, build_for, build_model

_CONF = Path(__file__).resolve().parents[1] / "conf"


class Domain(Protocol):
    def examples(self) -> Mapping[str, Sequence[Any]]: ...


def build(
    name: str, data: Domain | Sequence[FactorGraph] | None = None, kernels: str = "auto", **settings: Any
) -> Model:
    """An untrained model.

    Args:
        name: an option of the `model` group. With a `layer` or a `network`, it is only a label.
        data: a domain or some graphs. The model is sized for them, and refuses any that it cannot run on.
        settings: the config's `model.*`, `head`, `invariance` and `double_counting`. `layer`, `head` and
            `network` take a class of your own, or a dictionary of it under "_target_" and its arguments.
    """
    values = _preset("architecture") | (_preset(f"model/{name}") if name in MODELS else {}) | settings
    for role in ("layer", "head", "network"):
        values[role] = _by_name(values[role])
    architecture = Architecture.from_dict(values | {"name": name})
    if data is None:
        return build_model(architecture, kernels)
    if not isinstance(data, Sequence):
        data = [example.graph for examples in data.examples().values() for example in examples]
    return build_for(architecture, data, kernels)


def _preset(name: str) -> dict[str, Any]:
    stored = yaml.safe_load((_CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    return stored.pop("model") | stored


def _by_name(part: Any) -> Any:
    """A model file stores a class as its name."""
    section = {"_target_": part} if isinstance(part, type) else part
    if not (isinstance(section, dict) and isinstance(kind := section.get("_target_"), type)):
        return part
    if "." in kind.__qualname__:
        raise ConfigError(f"{kind.__qualname__} must be defined at the top of a module, to be found by name")
    return section | {"_target_": f"{kind.__module__}.{kind.__name__}"}
