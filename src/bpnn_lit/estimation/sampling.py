"""`sample`: assignments in proportion to their weight."""

import math
import numbers
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bpnn_lit.counter.problem import View
from bpnn_lit.counter.projection import reduce_projection
from bpnn_lit.errors import ConfigError, LimitError
from bpnn_lit.estimation.completing import completed
from bpnn_lit.estimation.drawing import Drawn, draw, lifted, require_graph, simplified_within, with_draws
from bpnn_lit.estimation.maximising import NO_SOLUTION, NONE_FOUND
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query
from bpnn_lit.graph.simplify.extension import States

FEW_EFFECTIVE = "the samples are worth fewer independent ones than were asked for; more time would help"
MOST_STATES = 2**27  # Samples × variables. As Python's lists, they take a gigabyte.


@dataclass(frozen=True)
class Samples:
    """Attributes:
    samples: each has a state for each variable, and a weight above 0. Empty if no such one was found.
    kind: `exact` if they are independent draws from the true distribution.
    effective_size: about how many exact ones they are worth, at most their number.
    """

    samples: list[list[int]]
    kind: Literal["exact", "estimate"]
    effective_size: float
    method: str
    notes: tuple[str, ...] = ()


def sample(
    graph: FactorGraph,
    n: int = 1,
    seed: int = 0,
    *,
    model: Any = None,
    effort: float | None = None,
    timeout: float | None = None,
    threads: int = 1,
    tolerance: float | None = None,
    stop: threading.Event | None = None,
) -> Samples:
    """`n` assignments of all the variables. The options are those of `estimate`.

    In a projected formula the shown variables follow their weights, and the rest are any that fit them.
    """
    settings = checked_settings(model, None, "exact", False, effort, timeout, threads, tolerance, stop=stop)
    _check(require_graph("sample", graph), n, seed)
    settings, limits, rng = (
        with_draws(settings, int(n)),
        settings.limits(int(seed)),
        np.random.default_rng(seed),
    )
    reduction = None if graph.shown is None else reduce_projection(graph)
    left = reduction.formula if reduction else graph
    source = simplified_within(Query.SAMPLES, left, settings, limits) if left.shown is None else left
    problem = settings.problem(source, wants_particles=True) if source else None

    def lift(view: View, states: States) -> States:
        assert problem is not None
        states = states if problem.is_projected else lifted(problem.simplified, view, states, rng)
        return completed(graph, reduction, states, rng) if reduction else states

    wanted = max(n, settings.options.fewest_effective_samples)
    drawn = draw(left, problem, settings, limits, lambda seen: seen.effective >= wanted)
    if drawn.sources:
        return _chosen(drawn, int(n), *drawn.shares(settings.options), lift, rng)
    if drawn.answer.bounds[1] == -math.inf:
        return Samples([], "exact", 0.0, "elimination", (NO_SOLUTION,))
    return Samples([], "estimate", 0.0, "bounds", (NONE_FOUND,))


def _check(graph: FactorGraph, n: Any, seed: Any) -> None:
    for name, value, least in (("n", n, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
            raise ConfigError(f"{name} must be a whole number from {least}, not {value!r}")
    if n > (most := MOST_STATES // max(graph.num_variables, 8)):
        raise LimitError(f"at most {most:,} samples of this graph fit in memory; draw more with other seeds")


def _chosen(
    drawn: Drawn,
    n: int,
    shares: np.ndarray,
    effective: float,
    lift: Callable[[View, States], States],
    rng: np.random.Generator,
) -> Samples:
    parts = [
        lift(source.particles.view, source.particles.states[source.choose(count, rng)])
        for source, count in zip(drawn.sources, rng.multinomial(n, shares), strict=True)
        if count
    ]
    samples, method = rng.permutation(np.concatenate(parts)).tolist(), drawn.answer.sources[0].method
    if drawn.is_exact:
        return Samples(samples, "exact", float(n), method)
    # Drawing from the particles adds its variance to theirs.
    return Samples(
        samples, "estimate", 1 / (1 / n + 1 / effective), method, (FEW_EFFECTIVE,) * (effective < n)
    )
