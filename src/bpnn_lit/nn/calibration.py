"""Intervals for any trained model, from graphs that it was not trained on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.nn.conformal import FORMAT_VERSION, conformal_quantile, stored_array, stored_section
from bpnn_lit.nn.profile import MARGINS, Familiar, profile
from bpnn_lit.nn.running import Output, run_network

if TYPE_CHECKING:
    from bpnn_lit.nn import Model

_FEWEST_TO_FIT = 15  # Graphs for the width's regression, which takes a third of them.
_RIDGE = 4.0
_SMALLEST_ERROR = 1e-6


def _signs_of_difficulty(values: NDArray[np.float64], output: Output) -> NDArray[np.float64]:
    return np.append(values, [math.log(min(output.residual, 1e3) + 1e-5), output.converged])


@dataclass(frozen=True)
class Calibration:
    """The half-width is quantile · exp(slopes · (signs of difficulty − centre))."""

    familiar: Familiar
    centre: NDArray[np.float64]
    slopes: NDArray[np.float64]
    quantile: float

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Calibration | None:
        section = stored_section(extras, "calibration")
        if section is None:
            return None
        centre, slopes = (stored_array(section, key, len(MARGINS) + 2) for key in ("centre", "slopes"))
        return cls(
            Familiar.from_stored(section), centre, slopes, abs(float(stored_array(section, "quantile")))
        )

    def half_width(self, graph: FactorGraph, output: Output) -> float | None:
        """None for a graph unlike those that were calibrated on."""
        values = profile(graph)
        if not self.familiar.includes(values):
            return None
        return self.quantile * float(_scales(_signs_of_difficulty(values, output), self.centre, self.slopes))


def calibrate(model: Model, graphs: Sequence[FactorGraph], ln_z: Sequence[float]) -> dict[str, Any]:
    """The `extras` for `save_model`; empty when there are too few graphs to promise the coverage.

    Forests are left out, since `estimate` solves them without the model.
    """
    loopy = [
        index for index, graph in enumerate(graphs) if math.isfinite(ln_z[index]) and not is_forest(graph)
    ]
    if not loopy:
        return {}
    outputs = run_network(model, [graphs[index] for index in loopy])
    profiles = [profile(graphs[index]) for index in loopy]
    signs = np.array([_signs_of_difficulty(*pair) for pair in zip(profiles, outputs, strict=True)])
    errors = np.abs(np.subtract([output.ln_z for output in outputs], np.take(ln_z, loopy))) + _SMALLEST_ERROR

    fitted = np.random.default_rng(0).permutation(len(loopy)) < len(loopy) // 3
    fitted &= np.isfinite(errors) & (fitted.sum() >= _FEWEST_TO_FIT)
    centre, slopes = signs.mean(axis=0), np.zeros(signs.shape[1])
    if fitted.any():
        spread = signs.std(axis=0) + 0.05
        inputs, targets = (signs[fitted] - signs[fitted].mean(axis=0)) / spread, np.log(errors[fitted])
        slopes = (
            np.linalg.solve(inputs.T @ inputs + _RIDGE * np.eye(len(slopes)), inputs.T @ targets) / spread
        )
    quantile = conformal_quantile((errors / _scales(signs, centre, slopes))[~fitted])
    if not quantile < 1e30:
        return {}
    stored = {"centre": centre.tolist(), "slopes": slopes.tolist(), "quantile": quantile}
    return {
        "calibration": {
            "format_version": FORMAT_VERSION,
            "familiar": Familiar.of(profiles).stored(),
            **stored,
        }
    }


def _scales(signs: NDArray[Any], centre: NDArray[Any], slopes: NDArray[Any]) -> NDArray[np.float64]:
    return np.exp(np.clip((signs - centre) @ slopes, -8, 8))
