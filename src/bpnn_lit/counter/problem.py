"""What a stage is given."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified

if TYPE_CHECKING:
    from bpnn_lit.solvers.diving import ProposalNetwork


@dataclass(frozen=True)
class Problem:
    """A graph that simplification did not finish, in two views that have the same Z as the graph.

    Attributes:
        proposal: the network that steers the samplers; None for plain BP.
        wants_particles: whether stages should keep the assignments that they draw.
        wants_beliefs: whether a stage that can give exact beliefs should do so instead.
    """

    simplified: Simplified
    proposal: ProposalNetwork | None = None
    wants_particles: bool = False
    wants_beliefs: bool = False

    @functools.cached_property
    def clauses(self) -> Clauses | None:
        """None unless the graph is a formula."""
        reduced = self.simplified.reduced
        return Clauses.of(reduced) if reduced.is_formula else None

    @property
    def tables(self) -> FactorGraph | None:
        """The core. None for a projected count, which is no sum of products."""
        return self.simplified.core


View = Literal["clauses", "tables"]
