"""The counter's marginals, from the same work as its ln Z: exact after elimination, else from particles."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.stage import Status
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.estimation import result
from bpnn_lit.estimation.counting import finished, result_of, run_counter
from bpnn_lit.estimation.drawing import Drawn, draw, is_large, lifted, simplified_within, with_draws
from bpnn_lit.estimation.frequencies import frequencies, pooled
from bpnn_lit.estimation.marginals import by_clamping
from bpnn_lit.estimation.networks import Waiting
from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.estimation.solving import eliminated_result, solved_result
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify import Query, Simplified
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.jit import clock
from bpnn_lit.solvers.approximation import per_variable

Marginals = list[NDArray[np.float64]]
_PER_EDGE, _PER_VARIABLE = 4.0, 40.0  # Ticks, to carry one draw back.


def count_with_marginals(graph: FactorGraph, settings: Settings) -> Result | Waiting:
    """The answer has no marginals if nothing was sampled."""
    limits, options = settings.limits(), settings.options
    if is_forest(graph):
        return eliminated_result(graph, marginals=True)
    taped = simplified_within(Query.MARGINALS, graph, settings, limits)
    if taped is not None and taped.ln_z is not None:
        return solved_result(taped, marginals=True)
    if taped is not None and (found := _eliminated(graph, taped, settings, limits)) is not None:
        return found
    # With no need to keep every dependence a graph can shrink far more, but only draws can be carried back.
    source = taped and simplified_within(Query.SAMPLES, graph, settings, limits)
    problem = settings.problem(source, wants_particles=True) if source else None
    settings = with_draws(settings, _affordable_draws(graph, settings))
    drawn = draw(graph, problem, settings, limits, lambda seen: seen.error <= options.marginal_tolerance)
    found = result_of(graph, drawn.answer)
    if found.kind == "exact" and found.satisfiable and (exact := by_clamping(graph, settings.effort, limits)):
        return replace(found, marginals=exact)
    if not drawn.sources:
        return finished(graph, problem, drawn.answer, settings, limits)
    marginals, error = _from_particles(graph, drawn, settings)
    return replace(
        found, marginals=marginals, marginal_error=error, notes=(*found.notes, result.APPROXIMATE_MARGINALS)
    )


def _affordable_draws(graph: FactorGraph, settings: Settings) -> int:
    options, per_draw = settings.options, _PER_EDGE * graph.num_edges + _PER_VARIABLE * graph.num_variables
    work = options.lifting_work * min(settings.timeout or 1.0, 1.0) * max(settings.effort, 1.0)
    return int(
        max(
            min(work / per_draw, options.marginal_draws, options.memory / 32 / graph.num_variables),
            options.fewest_lifted,
        )
    )


def _eliminated(graph: FactorGraph, taped: Simplified, settings: Settings, limits: Limits) -> Result | None:
    """The exact answer, if a share of the limits is enough for it."""
    options, share = settings.options, settings.options.exact_marginals_share
    if taped.order.entries > options.widest_for_marginals:
        return None
    part = replace(limits, work=share * limits.work, deadline=clock() + share * (limits.deadline - clock()))
    brief = replace(options, out_of_reach=options.marginals_reach, fair_sweeps=options.fair_sweeps // 4)
    problem, settings = Problem(taped, wants_beliefs=True), replace(settings, options=brief, progress=None)
    answer = run_counter(
        graph, problem, settings, part, is_large=is_large(graph, options), stages=[Elimination]
    )
    if answer is None or answer.status is not Status.EXACT:
        return None
    if (ln_beliefs := answer.sources[0].estimate.ln_beliefs) is None:  # Z is 0.
        return result_of(graph, answer)
    beliefs = np.exp(ln_beliefs)
    rows = taped.contraction.ln_marginals(_of_variables(taped.core, beliefs), beliefs)
    return replace(result_of(graph, answer), marginals=[np.exp(row) for row in rows])


def _of_variables(graph: FactorGraph, beliefs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Over (variable, state), each from the beliefs of the first table that has the variable."""
    edges = np.unique(graph.scope_variables, return_index=True)[1]
    rows = []
    for edge, factor in zip(edges, np.searchsorted(graph.scope_offsets, edges, "right") - 1, strict=True):
        table = beliefs[graph.table_offsets[factor] : graph.table_offsets[factor + 1]]
        shape, axis = graph.cardinalities[graph.scope(factor)].tolist(), edge - graph.scope_offsets[factor]
        rows.append(table.reshape(math.prod(shape[:axis]), shape[axis], -1).sum(axis=(0, 2)))
    return np.concatenate(rows)


def _from_particles(graph: FactorGraph, drawn: Drawn, settings: Settings) -> tuple[Marginals, float]:
    assert drawn.problem is not None
    options, rng, parts = settings.options, np.random.default_rng(0), []
    shares, _ = drawn.shares(options)
    for source, share in zip(drawn.sources, shares, strict=True):
        chosen = source.choose(max(int(share * options.exact_draws), options.particle_blocks), rng)
        states = lifted(drawn.problem.simplified, source.particles.view, source.particles.states[chosen], rng)
        blocks = None if drawn.is_exact else source.blocks(options)[chosen]
        parts.append(frequencies(graph.cardinalities, states, np.ones(len(chosen)), blocks))
    together = pooled(parts, shares)
    return per_variable(together.shares, offsets_of(graph.cardinalities)), together.error
