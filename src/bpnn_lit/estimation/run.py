"""`estimate`: each graph goes as far as it can alone, and those that need a network share batches."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

from bpnn_lit.errors import BPNNError, GraphError, StoppedError, UnsupportedGraphError
from bpnn_lit.estimation.counting import count
from bpnn_lit.estimation.marginals import add_marginals
from bpnn_lit.estimation.networks import Waiting, alone
from bpnn_lit.estimation.posterior import count_with_marginals
from bpnn_lit.estimation.result import APPROXIMATE_MARGINALS, Result
from bpnn_lit.estimation.settings import Settings, checked_settings
from bpnn_lit.estimation.solving import solve
from bpnn_lit.estimation.threads import spread
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.whole_count import whole_count
from bpnn_lit.nn.running import Output, run_network

Mapper = Callable[..., Iterable[Any]]
_PASSING_MESSAGES = ("bpnn", "bp", "sampling")
_GRAPHS_AT_ONCE = 512  # Bounds the cores that wait in memory.


@overload
def estimate(graphs: FactorGraph, model: Any = None, **settings: Any) -> Result: ...
@overload
def estimate(graphs: Iterable[FactorGraph], model: Any = None, **settings: Any) -> list[Result]: ...
def estimate(  # type: ignore[misc]
    graphs: FactorGraph | Iterable[FactorGraph],
    model: Any = None,
    *,
    method: str | None = None,
    simplify: Literal["none", "exact"] | None = None,
    marginals: bool = False,
    effort: float | None = None,
    timeout: float | None = None,
    threads: int = 1,
    return_errors: bool = False,
    tolerance: float | None = None,
    outside_counters: bool = True,
    progress: Callable[[FactorGraph, Result], None] | None = None,
    stop: threading.Event | None = None,
) -> Any:
    """ln Z of a graph, or a list of results for several.

    Args:
        model: a run folder, a model file or the result of `load_model`. By default, the shipped models.
        method: one of `METHODS`; `bpnn` by default.
        simplify: by default, as the model was trained, and `exact` for the other methods.
        effort: scales every budget; 1 is about 10 s. Budgets count work and not time, so answers repeat.
        timeout: seconds for each graph. A solver raises SolverTimeoutError. The counter gives its best
            answer so far, and has no budget unless `effort` is given too.
        threads: cores to use, on several graphs or on one. Without a timeout it does not change the answers.
        return_errors: put a graph's BPNNError in its place in the list, instead of raising it.
        tolerance: the half-width of the interval at which an answer has settled.
        outside_counters: whether the counter may call Ganak, which it does only under a timeout.
        progress: called with a graph and its answer so far, each time that the counter has a new one.
        stop: once set, the counter gives its answer so far, and graphs not yet begun get StoppedError.
    """
    settings = checked_settings(
        model,
        method,
        simplify,
        marginals,
        effort,
        timeout,
        threads,
        tolerance,
        outside_counters,
        progress,
        stop,
    )
    many = isinstance(graphs, Iterable) and not isinstance(graphs, str | bytes)
    given: list[Any] = list(graphs) if many else [graphs]  # type: ignore[arg-type]
    for graph in given:
        if not isinstance(graph, FactorGraph):
            raise GraphError(
                f"estimate takes FactorGraphs, not a {type(graph).__name__}; `read` opens a file"
            )
    answers, mapper = [], partial(spread, settings.threads)
    settings = replace(settings, threads=max(settings.threads // max(len(given), 1), 1))  # For each graph.
    for first in range(0, len(given), _GRAPHS_AT_ONCE):
        answers += _answer(given[first : first + _GRAPHS_AT_ONCE], settings, mapper, return_errors)
    answers = list(map(_with_count, given, answers))
    return answers if many else answers[0]


def _with_count(graph: FactorGraph, answer: Any) -> Any:
    if (
        isinstance(answer, Result)
        and answer.marginals is not None
        and APPROXIMATE_MARGINALS not in answer.notes
    ):
        answer = replace(answer, marginal_error=0.0)
    if isinstance(answer, Result) and answer.kind == "exact" and answer.count is None:
        return replace(answer, count=whole_count(graph, answer.ln_z))
    return answer


def _answer(graphs: list[FactorGraph], settings: Settings, mapper: Mapper, return_errors: bool) -> list[Any]:
    def attempt(step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except BPNNError as error:
            if return_errors:
                return error
            raise

    def stage(step: Callable[[int], Any]) -> list[Any]:
        order = sorted(range(len(graphs)), key=lambda index: -graphs[index].num_edges)
        done = dict(zip(order, mapper(lambda index: attempt(step, index), order), strict=True))
        return _finish([done[index] for index in range(len(graphs))], mapper, attempt)

    found = stage(lambda index: _start(graphs[index], settings))
    if not settings.marginals or settings.method not in _PASSING_MESSAGES:
        return found
    return stage(
        lambda index: (
            add_marginals(graphs[index], found[index], settings)
            if isinstance(found[index], Result)
            else found[index]
        )
    )


def _start(graph: FactorGraph, settings: Settings) -> Result | Waiting:
    if settings.stop is not None and settings.stop.is_set():
        raise StoppedError("it was stopped before this graph was begun")
    if graph.shown is not None and settings.marginals:
        raise UnsupportedGraphError("a projected count has no marginals; leave them out, or use the task mc")
    if settings.uses_counter:
        return (count_with_marginals if settings.marginals else count)(graph, settings)
    if settings.method not in _PASSING_MESSAGES:
        return solve(graph, settings)
    graph.refuse_projection("a trained network" if settings.model else "plain BP")
    return alone(graph, settings)


def _finish(answers: list[Any], mapper: Mapper, attempt: Callable[..., Any]) -> list[Any]:
    """Run each network once over all the cores that wait for it."""
    queues: dict[Any, list[int]] = defaultdict(list)
    for index, answer in enumerate(answers):
        for network in answer.networks if isinstance(answer, Waiting) else ():
            queues[network, answer.beliefs].append(index)
    outputs: dict[tuple[int, Any], Output] = {}
    for (network, beliefs), indices in queues.items():
        ran = attempt(run_network, network, [answers[index].core for index in indices], beliefs, mapper)
        for place, index in enumerate(indices):
            if isinstance(ran, BPNNError):
                answers[index] = ran
            else:
                outputs[index, network] = ran[place]
    return [
        answer.finish(*(outputs[index, network] for network in answer.networks))
        if isinstance(answer, Waiting)
        else answer
        for index, answer in enumerate(answers)
    ]
