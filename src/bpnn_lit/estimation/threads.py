"""Spreading work over threads, when the small items are mostly Python and the large ones mostly kernels."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from bpnn_lit.executor import open_executor

_BRIEF = 0.01  # Seconds. A longer item spends most of its time in kernels, which release the GIL.


def spread(threads: int, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map`, for items that come largest first, so that no thread is left alone with a large one at the end.

    Small items side by side only wait for each other's GIL. So one thread starts at the small end, while the
    others are in kernels, and joins them once its items stop being brief. Of several errors, the earliest
    item's is raised.
    """
    items = list(items)
    if (threads := min(threads, len(items))) <= 1:
        return [work(item) for item in items]
    futures = [Future[Any]() for _ in items]
    waiting = deque(zip(items, futures, strict=True))

    def drain(small_first: bool) -> None:
        while True:
            try:
                item, future = waiting.pop() if small_first else waiting.popleft()
            except IndexError:
                return
            started = time.thread_time()
            try:
                future.set_result(work(item))
            except BaseException as error:
                future.set_exception(error)
            small_first &= time.thread_time() - started < _BRIEF

    pool = open_executor(threads)
    try:
        for thread in range(threads):
            pool.submit(drain, thread == threads - 1)
        return [future.result() for future in futures]
    finally:
        waiting.clear()
        pool.close()
