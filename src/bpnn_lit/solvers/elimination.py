"""Exact ln Z and marginals by variable elimination."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import LimitError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.contraction import Contraction, contract
from bpnn_lit.graph.simplify.ordering import MAX_VARIABLES, best_order

MAX_ENTRIES = 2**27


@dataclass(frozen=True)
class Exact:
    """`ln_marginals` has an array per variable; it is None unless asked for, and when Z is 0."""

    ln_z: float
    ln_marginals: list[NDArray[np.float64]] | None = None

    @property
    def marginals(self) -> list[NDArray[np.float64]] | None:
        return None if self.ln_marginals is None else [np.exp(row) for row in self.ln_marginals]


def eliminate(graph: FactorGraph, marginals: bool = False, max_entries: float = MAX_ENTRIES) -> Exact:
    """Sum out every variable. A forest takes linear time, whatever the width of its clauses.

    Args:
        max_entries: the most table entries that all the steps together may take, at 8 bytes each (16 with
            `marginals`). Past it, LimitError is raised before any of those tables is allocated.
    """

    def plan(contraction: Contraction) -> None:
        contraction.sum_out_cheap(0)
        for bits in range(3, 17):  # Too many variables to order well, so start with the cheapest.
            if (
                len(contraction.remaining) > MAX_VARIABLES
                and len(contraction.remaining) << bits < max_entries
            ):
                contraction.sum_out_cheap(1 << bits)
        if len(contraction.remaining):
            structure = contraction.structure()
            order = best_order(*structure, budget=max_entries, tries=range(2))
            if order.entries > 2**24 and max_entries > 2**24:
                order = best_order(*structure, budget=max_entries, tries=range(24))
            if order.entries == math.inf:
                raise LimitError(
                    f"too wide for exact elimination: no order was found that sums out the last "
                    f"{len(structure[0]):,} variables within {max_entries:,.0f} table entries"
                )
            contraction.sum_out(order.variables)

    done = contract(graph, plan, taped=marginals)
    return Exact(
        done.ln_constant, done.ln_marginals() if marginals and done.ln_constant > -math.inf else None
    )
