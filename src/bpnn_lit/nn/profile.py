"""A few numbers that say what kind of graph this is, and their range over a dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph
from bpnn_lit.nn.conformal import stored_array

# How far past the data's range each may lie. All but the share of zeros are logarithms.
MARGINS = {"size": 0.7, "degree": 0.4, "arity": 0.3, "states": 0.3, "zeros": 0.15, "strength": 0.6}


def profile(graph: FactorGraph) -> NDArray[np.float64]:
    """The values named in MARGINS."""
    edges, factors = graph.num_edges + 1, graph.num_factors + 1
    tables = graph.kinds == TABLE
    finite = graph.ln_tables > -np.inf
    zeros, strength = float(np.count_nonzero(~tables)) / 2, 0.0
    if tables.any():
        starts, sizes = graph.table_offsets[:-1][tables], np.diff(graph.table_offsets)[tables]
        zeros += (np.add.reduceat(~finite, starts, dtype=np.int64) / sizes).sum()
        lowest = np.minimum.reduceat(np.where(finite, graph.ln_tables, np.inf), starts)
        strength = np.maximum(np.maximum.reduceat(graph.ln_tables, starts) - lowest, 0).mean()
    states = graph.cardinalities.mean() if graph.num_variables else 1.0
    ln_shape = np.log([edges, edges / (graph.num_variables + 1), edges / factors, states])
    return np.append(ln_shape, [zeros / factors, np.log1p(strength)])


@dataclass(frozen=True)
class Familiar:
    """The lowest and highest profile of the graphs that a model was calibrated on."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]

    @classmethod
    def of(cls, profiles: Sequence[NDArray[np.float64]]) -> Familiar:
        return cls(np.min(profiles, axis=0), np.max(profiles, axis=0))

    @classmethod
    def from_stored(cls, section: Mapping[str, Any]) -> Familiar:
        return cls(*stored_array(section, "familiar", 2, len(MARGINS)))

    def stored(self) -> list[list[float]]:
        return [self.low.tolist(), self.high.tolist()]

    def includes(self, values: NDArray[np.float64]) -> bool:
        margins = np.array(list(MARGINS.values()))
        return bool(((self.low - margins <= values) & (values <= self.high + margins)).all())
