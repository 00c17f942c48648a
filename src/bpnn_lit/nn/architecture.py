"""Everything that defines a model besides its weights, as plain values."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from bpnn_lit import limits
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph

_CHOICES = {
    "starts": ("uniform", "polarised"),
    "invariance": ("none", "permutation", "pooled"),
    "double_counting": ("avoid", "allow"),
}
_SECTION = "a mapping of _target_ and plain values"
_COUNTS = ("layers", "min_layers", "max_sweeps", "hidden", "head_hidden", "max_arity", "max_states")

Section = dict[str, Any]  # A class of the user's own under "_target_", and its keyword arguments.


@dataclass(frozen=True)
class Architecture:
    """The fields are described in docs/models.md. Model files store them, so a default must never change."""

    name: str = "bpnn_d"
    layers: int = 5
    tied: bool = False
    min_layers: int | None = None
    converge: bool = False
    max_sweeps: int = 200
    tolerance: float = 1e-5
    damping: float = 0.5
    variable_damping: float = 0.5
    starts: str = "uniform"
    hidden: int = 8
    head: str | Section = "bethe"
    head_hidden: int = 16
    invariance: str = "pooled"
    double_counting: str = "avoid"
    max_arity: int | None = None
    max_states: int | None = None
    layer: Section | None = None
    network: Section | None = None
    merge_clauses: bool | str = False

    def __post_init__(self) -> None:
        self._require("name", isinstance(self.name, str), "text")
        for name, choices in _CHOICES.items():
            self._require(name, getattr(self, name) in choices, " or ".join(choices))
        self._require(
            "head",
            self.head in ("bethe", "learned") or _is_section(self.head),
            f"bethe, learned or {_SECTION}",
        )
        for name in ("layer", "network"):
            self._require(name, getattr(self, name) is None or _is_section(getattr(self, name)), _SECTION)
        self._require("layer", not (self.layer and self.network), "null when it has a network")
        for name in _COUNTS:
            value = getattr(self, name)
            if value is not None or getattr(Architecture, name) is not None:
                self._require(name, type(value) is int and value >= 1, "a whole number from 1")
                limits.check("model_dimension", value)
        for name in ("tied", "converge"):
            self._require(name, type(getattr(self, name)) is bool, "true or false")
        is_merging = type(self.merge_clauses) is bool or self.merge_clauses == "gates"
        self._require("merge_clauses", is_merging, "true, false or gates")
        for name in ("damping", "variable_damping", "tolerance"):
            value = getattr(self, name)
            self._require(name, type(value) in (int, float) and 0 <= value < 1, "a number from 0 to below 1")
        self._require("min_layers", (self.min_layers or 0) <= self.layers, f"at most layers ({self.layers})")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise ConfigError(f"the model's {name} must be {wanted}, not {getattr(self, name)!r}")

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Architecture:
        known = [part.name for part in fields(cls)]
        for key in values:
            if key not in known:
                raise ConfigError(f"a model has no setting {key!r}; the settings are {', '.join(known)}")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def outside_parts(self) -> dict[str, Section]:
        """Those of the layer, the head and the network that come from outside the package."""
        parts = {"layer": self.layer, "head": self.head, "network": self.network}
        return {role: section for role, section in parts.items() if isinstance(section, dict)}

    @property
    def fixed_depth(self) -> bool:
        return self.min_layers is None and not self.converge

    def sized_for(self, graphs: Sequence[FactorGraph]) -> Architecture:
        """With `max_arity` and `max_states` taken from the data, unless they are set."""
        return replace(
            self,
            max_arity=self.max_arity or max((widest_factor(graph) for graph in graphs), default=1),
            max_states=self.max_states or max((most_states(graph) for graph in graphs), default=2),
        )


def _is_section(value: Any) -> bool:
    """Whether it names a class, and would come back from a model file as it is."""
    try:
        return isinstance(value["_target_"], str) and json.loads(json.dumps(value)) == value
    except (TypeError, KeyError, ValueError):
        return False


def widest_factor(graph: FactorGraph) -> int:
    return int(np.diff(graph.scope_offsets).max(initial=1))


def most_states(graph: FactorGraph) -> int:
    return int(graph.cardinalities.max(initial=2))
