"""Exact ln Z and marginals by variable elimination."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import LimitError, SolverTimeoutError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.contraction import Contraction, Query, contract
from bpnn_lit.graph.simplify.ordering import MAX_VARIABLES, best_order
from bpnn_lit.solvers.approximation import deadline_after

MAX_ENTRIES = 2**31
MAX_HELD = 2**27  # 1 GB
_WORTH_SEARCHING = 2**24


@dataclass(frozen=True)
class Exact:
    """`ln_marginals` has an array per variable; it is None unless asked for, and when Z is 0."""

    ln_z: float
    ln_marginals: list[NDArray[np.float64]] | None = None

    @property
    def marginals(self) -> list[NDArray[np.float64]] | None:
        return None if self.ln_marginals is None else [np.exp(row) for row in self.ln_marginals]


def eliminate(
    graph: FactorGraph,
    marginals: bool = False,
    max_entries: float = MAX_ENTRIES,
    timeout: float | None = None,
) -> Exact:
    """Sum out every variable. A forest takes linear time, whatever the width of its clauses.

    LimitError is raised before any large table is allocated, if the steps together would compute more than
    `max_entries` entries or hold more than MAX_HELD at one time. With `marginals` all of them are held.
    """
    deadline, budget = deadline_after(timeout), min(max_entries, MAX_HELD) if marginals else max_entries

    def plan(contraction: Contraction) -> None:
        contraction.sum_out_cheap(0)
        for bits in range(3, 17):  # Too many variables to order well, so start with the cheapest.
            if MAX_VARIABLES < len(contraction.remaining) < min(budget, MAX_HELD) / 2**bits:
                contraction.sum_out_cheap(2**bits)
        if not len(remaining := contraction.remaining):
            return
        structure = contraction.structure()
        order = best_order(*structure, budget=budget, tries=range(2))
        if min(order.entries, budget) > _WORTH_SEARCHING:
            order = best_order(*structure, budget=budget, tries=range(24))
        if order.held > MAX_HELD:
            raise LimitError(
                f"too wide for exact elimination: no order was found that sums out the last "
                f"{len(remaining):,} variables within {budget:,.0f} table entries, "
                f"{min(budget, MAX_HELD):,.0f} at a time"
            )
        for steps in np.array_split(remaining[order.variables], 1 + int(order.entries // 2**22)):
            if time.monotonic() > deadline:
                raise SolverTimeoutError(f"elimination did not finish in {timeout:g} s")
            contraction.sum_out(steps)

    done = contract(graph, plan, Query.MARGINALS if marginals else Query.LN_Z)
    return Exact(
        done.ln_constant, done.ln_marginals() if marginals and done.ln_constant > -math.inf else None
    )
