"""The default method and `sampling`: simplify a graph, and give what is left to the counter."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bpnn_lit.counter.combine import Answer, combine
from bpnn_lit.counter.intervals import trivial_bounds
from bpnn_lit.counter.preprocessing import preprocessed
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.projection import reduce_projection, without_hidden
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import STAGES, answers
from bpnn_lit.counter.stage import Stage, Status
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.estimation import result
from bpnn_lit.estimation.networks import Waiting, unsampled
from bpnn_lit.estimation.result import Result, exact_result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.estimation.watching import last_of
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query, Simplified, simplify_for
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.first_moment import first_moment


def count(graph: FactorGraph, settings: Settings, seed: int = 0) -> Result | Waiting:
    limits, options = settings.limits(seed), settings.options
    is_large = graph.num_edges + len(graph.ln_tables) > options.watched_edges
    problem = last_of(prepared(graph, settings, limits), limits, options, is_large)
    if isinstance(problem, float):
        return exact_result(problem)
    answer = run_counter(graph, problem, settings, limits, is_large=is_large) if problem else None
    return finished(graph, problem, answer or combine([], trivial_bounds(graph), options), settings, limits)


def finished(
    graph: FactorGraph, problem: Problem | None, answer: Answer, settings: Settings, limits: Limits
) -> Result | Waiting:
    """The counter's answer. If it sampled nothing, a network's where there is time, and else a guess."""
    found = result_of(graph, answer)
    is_hurried = settings.timeout is not None or limits.stop.is_set()
    is_formula = graph.is_formula or (problem is not None and problem.reduced.is_formula)
    if is_hurried and answer.status is Status.UNKNOWN and not is_formula:
        # A formula's listed solutions are often all that it has, but the bounds on tables are far apart.
        return result.within(graph, replace(found, ln_z=first_moment(graph), method="bp", converged=False))
    if (
        answer.status in (Status.EXACT, Status.SAMPLED)
        or found.method == "sat"
        or is_hurried
        or problem is None
        or problem.is_projected
    ):
        return found
    return unsampled(graph, problem.simplified, found, settings)


def prepared(
    graph: FactorGraph, settings: Settings, limits: Limits | None = None
) -> Iterator[Problem | float]:
    """The problem, or ln Z if simplification finds it."""
    if graph.shown is not None:
        graph, options = reduce_projection(graph).formula, settings.options
        ticks = min(settings.horizon, options.work)
        if options.resolving_work * graph.num_edges < options.set_up_share * ticks:
            graph = without_hidden(graph)
    if graph.shown is not None:
        yield settings.problem(graph)
        return
    limits = limits or settings.limits()
    simplified = simplified_for(Query.LN_Z, graph, settings, limits, settings.options.densest_order)
    if simplified.ln_z is not None:
        yield float(simplified.ln_z)
    elif is_forest(graph):
        yield float(eliminate(graph).ln_z)
    elif simplified.is_affordable and (ln_z := _contracted(simplified, settings, limits)) is not None:
        yield ln_z
    else:
        yield settings.problem(simplified)


def _contracted(simplified: Simplified, settings: Settings, limits: Limits) -> float | None:
    *_, answer = answers(Problem(simplified), replace(settings.options, tolerance=0), limits, [Elimination])
    return answer.ln_z if answer.status is Status.EXACT else None


def simplified_for(
    query: Query, graph: FactorGraph, settings: Settings, limits: Limits, densest: float = math.inf
) -> Simplified:
    effort = settings.simplifying_effort
    simplified = simplify_for(query, graph, effort, densest)
    return preprocessed(simplified, effort, settings.options, settings.horizon, lambda: limits.is_late)


def run_counter(
    graph: FactorGraph,
    problem: Problem,
    settings: Settings,
    limits: Limits,
    is_enough: Callable[[Answer], bool] = lambda answer: True,
    is_large: bool = False,
    stages: Sequence[type[Stage]] = STAGES,
) -> Answer | None:
    """The last answer, or None if the time was up before there was any."""

    def reported() -> Iterator[Answer]:
        for answer in answers(problem, settings.options, limits, stages, is_enough):
            if settings.progress is not None:
                settings.progress(graph, result_of(graph, answer))
            yield answer

    return last_of(reported(), limits, settings.options, is_large or settings.stop is not None)


def result_of(graph: FactorGraph, answer: Answer) -> Result:
    method = answer.sources[0].method if answer.sources else "bounds"
    if answer.status is Status.EXACT:
        return exact_result(answer.ln_z, method)
    satisfiable = True if answer.interval[0] > -math.inf else None
    notes: tuple[str, ...] = () if satisfiable else (result.MAYBE_UNSATISFIABLE,)
    if answer.status is not Status.SAMPLED:
        notes += (result.NOT_SAMPLED,)
    elif answer.half_width > result.ROUGH_HALF_WIDTH:
        notes += (result.ROUGH,)
    elif answer.is_unchecked:
        notes += (result.UNCHECKED,)
    found = Result(answer.ln_z, "estimate", method, answer.interval, satisfiable=satisfiable, notes=notes)
    return result.within(graph, replace(found, bounds=answer.bounds))
