"""The stages of simplification, in order, and what they leave."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.contraction import Contraction, Query, contract
from bpnn_lit.graph.simplify.extension import Extension, States
from bpnn_lit.graph.simplify.formula import constant_graph, reduce_formula
from bpnn_lit.graph.simplify.ordering import MAX_VARIABLES, NO_ORDER, SWEEP, best_order, ordering_work
from bpnn_lit.graph.simplify.parity import solve_parities
from bpnn_lit.graph.simplify.recognition import as_formula

_CAPS = (8, 32, 128)
# The table entries that finishing exactly may take, at effort 1. A formula can be split instead.
_FORMULA_ENTRIES, _TABLE_ENTRIES, _MOST_ENTRIES = 2**21, 2**26, 2**27
# Orders that are only for sampling along. Least fill-in gets slow as they widen, and a sweep does not.
_WIDEST_ORDER, _WIDEST_SWEEP, _MOST_ORDERED = 2.0**96, 2.0**256, 3000


class Simplified:
    """A graph after `simplify`.

    Attributes:
        reduced: the graph before any of it became tables. For a formula, a smaller formula.
        reach: for each literal of a reduced formula, how many it implies; None if clauses were not reduced.
        order: an elimination order for the core, if one was found.
        elimination_order: the same, in the numbers of `reduced`; higher ones are the links of chains.
        is_ordered: whether wide orders were looked for too, and not only those that could be followed.
        is_affordable: whether an order was within the budget, though it may have been too dense to follow.
        extensions: the way back from `reduced`, the last step first to be undone; None for Query.LN_Z.
        work: what this took, in units of about a nanosecond that are counted, never timed.
    """

    def __init__(
        self,
        graph: FactorGraph,
        effort: float,
        query: Query = Query.LN_Z,
        assumed: int = -1,
        densest: float = math.inf,
    ) -> None:
        """`densest` is the most entries for each variable at which an order is followed here."""
        graph.refuse_projection("simplification")
        self.reduced, self.order, self.work = graph, NO_ORDER, 0.0
        self.elimination_order, self.core_variables = np.zeros(0, np.int64), 0
        self.reach: NDArray[np.int32] | None = None
        self.query = query
        self.extensions: list[Extension] | None = None if self.query is Query.LN_Z else []
        self._contraction, self.is_ordered, self.is_affordable, self._densest = None, False, False, densest
        if self.query is not Query.MARGINALS and graph.is_formula:
            self.reduced, self.reach, self.work = reduce_formula(graph, effort, assumed, self.extensions)
        entries = effort * (_TABLE_ENTRIES if self.reach is None else _FORMULA_ENTRIES)
        self._entries = min(entries if self.query is Query.LN_Z else entries / 4, _MOST_ENTRIES)
        self.ln_z: float | None = self.reduced.ln_constant
        if self.reach is None or self.reduced.num_variables:
            self._contraction = contract(self.reduced, self._plan, self.query)
            self.ln_z = None if len(self._contraction.remaining) else self._contraction.ln_constant

    @functools.cached_property
    def core(self) -> FactorGraph:
        """Tables with the same Z as the graph. It has no variables when `ln_z` is known."""
        if self.ln_z is not None:
            return constant_graph(self.ln_z)
        core = self.contraction.core()
        if self.query is Query.LN_Z:
            self._contraction = None  # It is several times the core's size, and only the way back needs it.
        return core

    @property
    def contraction(self) -> Contraction:
        """Made here if `reduced` has no variables, or if `core` has let it go."""
        if self._contraction is None:
            self._contraction = contract(self.reduced, self._plan, self.query)
        return self._contraction

    def extend(self, states: States, rng: np.random.Generator | None, from_core: bool = True) -> States:
        """[assignments, variables] of the core or of `reduced`, as assignments of the graph.

        The other variables are drawn in proportion to the weight, or with no `rng` take their best states.
        """
        assert self.extensions is not None
        if from_core and self.reduced.num_variables:
            states = self.contraction.extend(states, rng)
        for extension in reversed(self.extensions):
            states = extension(states, rng)
        return states

    def continued(self, formula: FactorGraph, effort: float) -> "Simplified":
        """From a formula that takes the place of `reduced`, with the way back to the first graph."""
        later = Simplified(formula, effort, self.query)
        if self.extensions is not None and later.extensions is not None:
            later.extensions[:0] = self.extensions
        return later

    def _plan(self, contraction: Contraction) -> None:
        if self.reach is None:
            # Summing out the cheap variables first can leave a wider core than a good order would.
            contraction.sum_out_cheap(0)
            self._finish(contraction, 16 * self._entries)
        contraction.sum_out_cheap(*_CAPS)
        self.core_variables = len(contraction.remaining)
        if self.core_variables:
            contraction.absorb()
            self.work += 150_000 + 10 * contraction.work
            self.core_variables = len(contraction.remaining)
            self._finish(
                contraction, _WIDEST_ORDER if self.core_variables <= _MOST_ORDERED else self._entries
            )

    def _finish(self, contraction: Contraction, widest: float) -> None:
        """Look for an order of at most `widest` entries, and follow it if it is within the budget."""
        remaining = contraction.remaining
        if not (0 < len(remaining) <= MAX_VARIABLES and self._entries):
            return
        tries = 1 if self.reach is not None else 8 if len(remaining) <= 1000 else 2
        structure = contraction.structure()
        self.order = best_order(*structure, budget=widest, tries=range(tries))
        if tries == 8 and self._entries < self.order.entries < 8 * self._entries:
            self.order = best_order(*structure, budget=widest, tries=range(32))
        if self.order is NO_ORDER and widest == _WIDEST_ORDER:
            self.order = best_order(*structure, budget=_WIDEST_SWEEP, tries=[SWEEP])
        self.elimination_order, self.is_ordered = remaining[self.order.variables], widest == _WIDEST_ORDER
        self.work += tries * ordering_work(len(remaining))
        self.is_affordable |= self.order.entries <= self._entries
        if self.order.entries <= min(
            self._entries, max(self._densest * len(remaining), 2 * _FORMULA_ENTRIES)
        ):
            contraction.sum_out(self.elimination_order)
            self.work += 3 * self.order.entries


def simplify(graph: FactorGraph, effort: float = 1.0, marginals: bool = False) -> Simplified:
    """Rewrite a graph into a constant and a core, in time near-linear in its size.

    Args:
        effort: scales the budgets for probing and for finishing exactly; 0 does neither.
        marginals: use only the rules from which `contraction.ln_marginals` can recover every marginal.
    """
    return simplify_for(Query.MARGINALS if marginals else Query.LN_Z, graph, effort)


def simplify_for(
    query: Query, graph: FactorGraph, effort: float = 1.0, densest: float = math.inf
) -> Simplified:
    """`simplify`, keeping what a query needs."""
    if not 0 <= effort < math.inf:
        raise ConfigError(f"effort must be a number from 0, not {effort!r}")
    first = Simplified(
        graph if query is Query.MARGINALS else as_formula(graph), effort, query, densest=densest
    )
    is_hard_formula = first.ln_z is None and first.reach is not None
    if not (is_hard_formula and effort and (smaller := solve_parities(first.reduced, first.extensions))):
        return first
    return first.continued(smaller, effort)
