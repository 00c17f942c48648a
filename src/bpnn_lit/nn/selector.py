"""The selector: from a problem's features, the share of the work that each stage deserves.

This is algorithm selection, as in SATzilla (Xu et al., 2008). It is an ensemble of small MLPs, whose members
disagree on an unfamiliar problem and so spread the work. Counting runs it in numpy, and training in torch.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_array, stored_section

_FARTHEST = 4.0  # In standard deviations. A feature far outside the training data says nothing more.


def weight_shapes(features: int, stages: int, members: int, width: int) -> dict[str, tuple[int, ...]]:
    return {
        "mean": (features,),
        "scale": (features,),
        "hidden": (members, features, width),
        "hidden_bias": (members, 1, width),
        "out": (members, width, stages),
        "out_bias": (members, 1, stages),
    }


def logits(weights: Mapping[str, Any], features: Any) -> Any:
    """[members, problems, stages] from [problems, features], as arrays or as tensors."""
    inputs = ((features - weights["mean"]) * weights["scale"]).clip(-_FARTHEST, _FARTHEST)
    hidden = (inputs @ weights["hidden"] + weights["hidden_bias"]).clip(0)
    return hidden @ weights["out"] + weights["out_bias"]


@dataclass(frozen=True)
class Selector:
    """`stages` are the names of their classes, and `weights` are named as in `weight_shapes`."""

    stages: Sequence[str]
    weights: Mapping[str, NDArray[np.float64]]

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any], features: int) -> Selector | None:
        if (section := stored_section(extras, "selector")) is None:
            return None
        stages = section.get("stages")
        if not (isinstance(stages, list) and all(isinstance(name, str) for name in stages)):
            raise FormatError("the model's selector is damaged: its stages are not a list of names")
        members, _, width = stored_array(section, "hidden", -1, features, -1).shape
        if not members:
            raise FormatError("the model's selector is damaged: it has no members")
        shapes = weight_shapes(features, len(stages), members, width)
        return cls(stages, {name: stored_array(section, name, *shape) for name, shape in shapes.items()})

    def stored(self) -> dict[str, Any]:
        arrays = {name: array.astype(np.float32) for name, array in self.weights.items()}
        return {"format_version": FORMAT_VERSION, "stages": list(self.stages), **arrays}

    def shares(self, features: NDArray[np.float64], names: Sequence[str]) -> dict[str, float]:
        """For those of the named stages that it knows. They add up to 1."""
        if not (known := [name for name in names if name in self.stages]):
            return {}
        chosen = logits(self.weights, features[None])[:, 0, [self.stages.index(name) for name in known]]
        odds = np.exp(chosen - chosen.max(1, keepdims=True))
        return dict(zip(known, (odds / odds.sum(1, keepdims=True)).mean(0).tolist(), strict=True))
