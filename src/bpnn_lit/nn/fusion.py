"""The shipped models' answer for a core on which nothing was sampled: between the network's and BP's.

A small MLP reads how the two fared. It gives their weights and a scale for the error, which a split-conformal
quantile turns into an interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_array, stored_section
from bpnn_lit.nn.profile import Familiar
from bpnn_lit.nn.running import Output

FUSED_SWEEPS = 40  # Of the BP run that a fusion reads.
_LN_CLOSE = math.log(0.03) / 2  # `Features.distance` when the two agree.


class Features(NamedTuple):
    """Each is scaled to lie near ±1. Stored fusions were fitted to these, so the constants are no options."""

    size: float
    residual: float
    gap: float
    distance: float


class Comparison(NamedTuple):
    """`gap` is the network's ln Z less BP's. `ln_doubt` is a rule of thumb, which the MLP adjusts."""

    ln_bp: float
    gap: float
    ln_doubt: float
    features: Features

    @classmethod
    def of(cls, variables: int, network: Output, bp: Output) -> Comparison:
        gap = network.ln_z - bp.ln_z
        features = Features(
            size=math.log(variables) / 2 - 2,
            residual=math.log(min(bp.residual, 1e3) + 1e-4) / 4 + 1,
            gap=math.asinh(gap) / 2,
            distance=math.log(abs(gap) + 0.03) / 2,
        )
        return cls(
            bp.ln_z, gap, math.log(0.002 * variables + 0.3 * abs(gap) + 2 * min(bp.residual, 1.0)), features
        )


@dataclass(frozen=True)
class Fusion:
    """An ensemble of MLPs, with their calibration. A layer's last row is its bias.

    Attributes:
        hidden: [members, features + 1, units].
        output: [members, units + 1, outputs]: a logit for the network, one or more for BP, and the scale.
        quantile: of the error over the scale.
    """

    hidden: NDArray[np.float64]
    output: NDArray[np.float64]
    quantile: float
    familiar: Familiar

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Fusion | None:
        section = stored_section(extras, "fusion", newest=FORMAT_VERSION + 1)
        if section is None:
            return None
        if section["format_version"] == FORMAT_VERSION:
            section = _from_version_1(section)
        hidden = stored_array(section, "hidden", -1, len(Features._fields) + 1, -1)
        output = stored_array(section, "output", len(hidden), hidden.shape[2] + 1, -1)
        return cls(
            hidden, output, abs(float(stored_array(section, "quantile"))), Familiar.from_stored(section)
        )

    def stored(self) -> dict[str, Any]:
        arrays = {"hidden": self.hidden, "output": self.output, "quantile": self.quantile}
        return {"format_version": FORMAT_VERSION + 1, "familiar": self.familiar.stored(), **arrays}

    def combine(self, comparison: Comparison) -> tuple[float, float]:
        """ln Z and the half-width of its interval."""
        trust, ln_scale = read_out(np, self.hidden, self.output, np.array([comparison.features]))
        half_width = self.quantile * math.exp(comparison.ln_doubt + ln_scale.mean())
        return comparison.ln_bp + comparison.gap * float(trust.mean()), half_width


def read_out(library: Any, hidden: Any, output: Any, features: Any) -> tuple[Any, Any]:
    """The network's weight and the change to ln_doubt, [members, cores]. `library` is numpy or torch."""
    units = library.tanh(features @ hidden[:, :-1] + hidden[:, -1:])
    outputs = units @ output[:, :-1] + output[:, -1:]
    weights = library.exp(6 * library.tanh(outputs[..., :-1] / 4))
    return weights[..., 0] / weights.sum(-1), 2 * library.tanh(outputs[..., -1])


def _from_version_1(section: Mapping[str, Any]) -> dict[str, Any]:
    """Its 17 inputs also described a sampler. With nothing sampled those are constants, and join the bias."""
    hidden = stored_array(section, "hidden", -1, 18, -1)
    output = stored_array(section, "output", len(hidden), hidden.shape[2] + 1, 6)
    constants = {1: 1.0, 2: 1.0, 3: math.log(0.003) / 2 + 1, 4: 1.0, 5: math.log(1.01) / 2}
    constants |= {14: _LN_CLOSE, 15: _LN_CLOSE, 17: 1.0}
    bias = sum(value * hidden[:, row] for row, value in constants.items())
    return {
        "hidden": np.stack(
            [hidden[:, 8], hidden[:, 9], hidden[:, 10], hidden[:, 13] + hidden[:, 16], bias], 1
        ),
        "output": output[..., [1, 0, 2, 3, 5]],
        "quantile": stored_array(section, "quantiles", 3)[2],
        "familiar": section.get("familiar"),
    }
