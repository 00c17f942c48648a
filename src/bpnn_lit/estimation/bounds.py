"""When the Bethe estimate is a lower bound (Ruozzi, 2012)."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph

if TYPE_CHECKING:
    from bpnn_lit.nn import Architecture

_ROUNDING = 5e-7  # Of float32 messages, for each edge and each nat of a table's range.


def has_bethe_fixed_points(architecture: Architecture) -> bool:
    """Whether a converged run gives the Bethe formula at one fixed point of BP."""
    fixed_head = architecture.name == "bp" or (architecture.name == "bpnn_d" and architecture.head == "bethe")
    return fixed_head and architecture.starts == "uniform" and architecture.double_counting == "avoid"


def bound_margin(graph: FactorGraph) -> float | None:
    """What to take off for rounding, so that the bound holds even where it is tight.

    None unless the graph is binary and every factor is a log-supermodular table.
    """
    if (graph.cardinalities != 2).any() or (graph.kinds != TABLE).any():
        return None
    arities, scale = np.diff(graph.scope_offsets), float(graph.num_edges)
    for arity in np.unique(arities).tolist():
        entries = graph.table_offsets[:-1][arities == arity, None] + np.arange(2**arity)
        tables = graph.ln_tables[entries]
        finite = tables > -np.inf
        if not finite.any(axis=1).all() or (arity > 2 and not finite.all()):
            return None  # With zeros, pairs of axes no longer settle it.
        scale += float((tables.max(axis=1) - tables.min(axis=1, where=finite, initial=np.inf)).sum())
        for pair in itertools.combinations(range(1, arity + 1), 2):
            square = np.moveaxis(tables.reshape(-1, *[2] * arity), pair, (0, 1))
            if (square[0, 0] + square[1, 1] < square[0, 1] + square[1, 0] - 1e-12).any():
                return None
    return _ROUNDING * scale
