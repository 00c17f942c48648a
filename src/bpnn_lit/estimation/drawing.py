"""A count that keeps its particles, and draws from them over all of the graph's variables."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.combine import Answer, Report, combine
from bpnn_lit.counter.intervals import trivial_bounds
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem, View
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import STAGES
from bpnn_lit.counter.stage import Estimate, Particles, Status
from bpnn_lit.errors import GraphError
from bpnn_lit.estimation.counting import run_counter, simplified_for
from bpnn_lit.estimation.frequencies import Frequencies, frequencies
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.estimation.watching import last_of
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query, Simplified
from bpnn_lit.graph.simplify.extension import States


class Source(NamedTuple):
    """One stage's particles. `are_draws` if independent and exact; `is_whole` if they list every solution."""

    particles: Particles
    are_draws: bool
    is_whole: bool

    def blocks(self, options: Options) -> NDArray[np.int64]:
        count = len(self.particles.states)
        return np.arange(count) * min(options.particle_blocks, count) // count

    def frequencies(self, problem: Problem, options: Options) -> Frequencies:
        """Of the view's own variables."""
        view, states, ln_weights = self.particles
        graph = problem.reduced if view == "clauses" else problem.simplified.core
        shown = slice(graph.num_variables) if graph.shown is None else graph.shown
        weights = np.exp(ln_weights - ln_weights.max())
        return frequencies(graph.cardinalities[shown], states[:, shown], weights, self.blocks(options))

    def choose(self, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """That many particles by weight, in rising order."""
        if self.are_draws:
            return np.arange(min(count, len(self.particles.states)))
        totals = np.cumsum(np.exp(self.particles.ln_weights - self.particles.ln_weights.max()))
        # Evenly spaced points add least noise, but only independent ones make exact draws.
        points = (
            np.sort(rng.random(count)) if self.is_whole else (np.arange(count) + rng.random()) / max(count, 1)
        )
        return np.searchsorted(totals[:-1], points * totals[-1], "right")


@dataclass(frozen=True)
class Drawn:
    """`problem` is None if the time was up before the graph was simplified."""

    problem: Problem | None
    answer: Answer
    sources: list[Source]

    @property
    def is_exact(self) -> bool:
        """Whether draws come from the true distribution."""
        return any(source.are_draws or source.is_whole for source in self.sources)

    def shares(self, options: Options) -> tuple[NDArray[np.float64], float]:
        """What part of the draws each source should give, and their effective number together."""
        assert self.problem is not None
        if self.is_exact:
            return np.ones(1), math.inf
        sizes = np.array([source.frequencies(self.problem, options).effective for source in self.sources])
        return sizes / sizes.sum(), float(sizes.sum())


def require_graph(caller: str, graph: Any) -> FactorGraph:
    if not isinstance(graph, FactorGraph):
        raise GraphError(f"{caller} takes a FactorGraph, not a {type(graph).__name__}; `read` opens a file")
    return graph


def simplified_within(
    query: Query, graph: FactorGraph, settings: Settings, limits: Limits
) -> Simplified | None:
    """None if the time is up first."""

    def work() -> Iterator[Simplified]:
        yield simplified_for(query, graph, settings, limits)

    return last_of(work(), limits, settings.options, is_large(graph, settings.options))


def is_large(graph: FactorGraph, options: Options) -> bool:
    return graph.num_edges + len(graph.ln_tables) > options.watched_edges


def draw(
    graph: FactorGraph,
    problem: Problem | None,
    settings: Settings,
    limits: Limits,
    is_enough: Callable[[Frequencies], bool],
) -> Drawn:
    """Count until ln Z has settled, and some stage's particles are good enough too."""
    options, stages = settings.options, [kind for kind in STAGES if not kind.is_outside]
    unknown = combine([], trivial_bounds(graph), options)
    if problem is None:
        return Drawn(None, unknown, [])
    if not problem.is_projected and (ln_z := problem.simplified.ln_z) is not None:
        answer = combine([Report("elimination", "", Estimate.exact(ln_z), 0.0)], unknown.bounds, options)
        nothing = Particles("tables", np.zeros((1, 0), np.int32), np.zeros(1))
        return Drawn(problem, answer, [Source(nothing, False, True)] if ln_z > -math.inf else [])

    def has_enough(answer: Answer) -> bool:
        return any(is_enough(source.frequencies(problem, options)) for source in _sources(answer))

    first = None
    while True:
        answer = (
            run_counter(graph, problem, settings, limits, has_enough, is_large(graph, options), stages)
            or unknown
        )
        if answer.status is not Status.EXACT or answer.ln_z == -math.inf:
            found = Drawn(problem, answer, _sources(answer))
            return found if first is None else replace(first, sources=found.sources or first.sources)
        kind = next(kind for kind in stages if kind.__name__ == answer.sources[0].technique)
        particles = answer.sources[0].estimate.particles
        if kind.draws_exactly or kind.is_exhaustive:
            sources = [Source(particles, kind.draws_exactly, kind.is_exhaustive)] if particles else []
            return Drawn(problem, answer, sources)
        # Its Z is exact but its particles are not, and it would give no more of them.
        first = Drawn(problem, answer, _sources(answer))
        stages.remove(kind)


def _sources(answer: Answer) -> list[Source]:
    drawn = [report.estimate.particles for report in answer.sources]
    return [Source(particles, False, False) for particles in drawn if particles and len(particles.states)]


def lifted(
    simplified: Simplified, view: View, states: NDArray[Any], rng: np.random.Generator | None
) -> States:
    """Assignments of a view, as assignments of the graph. The clause view ends with variables of its own."""
    if view == "clauses":
        states = states[:, : simplified.reduced.num_variables]
    return simplified.extend(np.ascontiguousarray(states, np.int32), rng, from_core=view == "tables")


def with_draws(settings: Settings, count: int) -> Settings:
    return replace(settings, options=replace(settings.options, exact_draws=count))
