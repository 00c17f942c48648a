"""What a stage is given."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query, Simplified
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.inputs import Beliefs, plain_beliefs
from bpnn_lit.nn.selector import Selector

View = Literal["clauses", "tables"]


@dataclass(frozen=True)
class Problem:
    """A graph that simplification did not finish, in two views that have the same Z as the graph.

    Attributes:
        source: the simplified graph, or a projected formula as `reduce_projection` leaves it.
        proposal: the network that steers the samplers; None for plain BP.
        wants_particles: whether stages should keep the assignments that they draw.
        wants_beliefs: whether a stage that can give exact beliefs should do so instead.
        selector: the network that favours some stages at first; None to treat them all alike.
        guide: the network that shapes the mini-buckets' messages; None for weighted mini-buckets.
    """

    source: Simplified | FactorGraph
    proposal: ProposalNetwork | None = None
    wants_particles: bool = False
    wants_beliefs: bool = False
    selector: Selector | None = None
    guide: GuideNetwork | None = None

    @property
    def is_projected(self) -> bool:
        return isinstance(self.source, FactorGraph)

    @property
    def maximises(self) -> bool:
        """Whether the greatest weight takes the place of Z. Only `maximising` poses such a problem."""
        return isinstance(self.source, Simplified) and self.source.query is Query.MOST_LIKELY

    @property
    def simplified(self) -> Simplified:
        assert isinstance(self.source, Simplified), "this stage must not set `takes_projection`"
        return self.source

    @property
    def reduced(self) -> FactorGraph:
        """The graph before any of it became tables."""
        return self.source if isinstance(self.source, FactorGraph) else self.source.reduced

    @functools.cached_property
    def clauses(self) -> Clauses | None:
        """None unless the graph is a formula."""
        return Clauses.of(self.reduced) if self.reduced.is_formula else None

    @functools.cached_property
    def beliefs(self) -> Beliefs:
        """Plain BP on the clauses, which every importance sampler starts from."""
        assert self.clauses is not None
        return plain_beliefs(self.clauses)

    @functools.cached_property
    def steered_fields(self) -> NDArray[np.float64]:
        """[variables] what the clauses add to the log-odds of true, as the proposal's BPNN has it."""
        from bpnn_lit.nn.proposal.steered import steered_fields

        assert self.clauses is not None and self.proposal is not None and self.proposal.bpnn is not None
        return steered_fields(self.proposal.bpnn, self.clauses)

    @property
    def tables(self) -> FactorGraph | None:
        """The core. None for a projected count, which is no sum of products."""
        return None if self.is_projected else self.simplified.core
