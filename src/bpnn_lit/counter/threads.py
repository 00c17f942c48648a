"""Sharing a round's jobs among threads so that they all end together."""

import heapq
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

Job = tuple[float, Iterator[float]]


def run_together(jobs: Sequence[Job], pool: Executor | None, threads: int, quantum: float) -> None:
    """A job is its expected work, and an iterator that does it and yields how much is left.

    A thread takes the job with the most left, and keeps it until another has `quantum` more.
    With no pool they run here, each to its end.
    """
    waiting = sorted((-left, place, steps) for place, (left, steps) in enumerate(jobs))
    lock = threading.Lock()

    def work(_: int) -> None:
        while True:
            with lock:
                if not waiting:
                    return
                _left, place, steps = heapq.heappop(waiting)
            for left in steps:
                with lock:
                    if pool and waiting and -waiting[0][0] > max(left, 0.0) + quantum:
                        heapq.heappush(waiting, (-left, place, steps))
                        break

    list(pool.map(work, range(threads)) if pool else map(work, [0]))
