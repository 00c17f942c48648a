"""`bpnn estimate --scheduler`: files are read here, and each graph is answered by a worker."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import Any

from bpnn_lit.commands.answers import BATCH_SIZE, Answer, size_of
from bpnn_lit.errors import BPNNError
from bpnn_lit.estimation import Result, estimate
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.executor import open_executor
from bpnn_lit.graph.factor_graph import FactorGraph

# Answers leave in order, so workers stay busy behind a slow file only if many later ones have been sent.
_FILES_PER_SLOT = 32
_MOST_HELD = 100 * BATCH_SIZE  # About 1 GB of graphs. Past that, there is one file a slot.


def answer_on_cluster(read: Iterable[Answer], settings: dict[str, Any], scheduler: str) -> Iterator[Answer]:
    """The answers that `answer_all` gives, in the same order."""
    settings = {name: value for name, value in settings.items() if name != "progress"}
    checked_settings(**settings)  # A bad setting or model is one error for the run.
    if os.path.exists(settings.get("model", "")):  # A worker has its own working folder.
        settings["model"] = os.path.abspath(settings["model"])
    waiting, held = deque[tuple[Answer, Future[Any] | None]](), 0
    with closing(open_executor(1, scheduler)) as cluster:
        for answer in read:
            future = cluster.submit(_estimate, answer.problem.graph, settings) if answer.problem else None
            waiting.append((answer, future))
            held += size_of(answer)
            most = cluster.slots * (1 if held > _MOST_HELD else _FILES_PER_SLOT)
            while waiting and (len(waiting) > most or (first := waiting[0][1]) is None or first.done()):
                held -= size_of(waiting[0][0])
                yield _finished(*waiting.popleft())
        while waiting:
            yield _finished(*waiting.popleft())


def _estimate(graph: FactorGraph, settings: dict[str, Any]) -> Result | BPNNError:
    return estimate([graph], return_errors=True, **settings)[0]


def _finished(answer: Answer, future: Future[Any] | None) -> Answer:
    if future is not None:
        outcome: Any = future.exception() or future.result()
        if isinstance(outcome, Exception):
            answer.fail(outcome)
        else:
            answer.result = outcome
    return answer
