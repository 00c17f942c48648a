"""Keeping to a time limit or a stop, even while a kernel runs that cannot be interrupted."""

import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.stage import TICKS_PER_SECOND

T = TypeVar("T")


def last_of(items: Iterator[T], limits: Limits, options: Options, may_stall: bool) -> T | None:
    """The last item, of work that ends by itself soon after the limits say so.

    If it may stall, it runs on another thread, which is left to wind down alone once the grace is over.
    """
    latest, done = deque[T](maxlen=1), Future[None]()

    def work() -> None:
        try:
            latest.extend(items)
            done.set_result(None)
        except BaseException as error:
            done.set_exception(error)

    if may_stall:
        threading.Thread(target=work, daemon=True).start()
        while not (done.done() or limits.is_late):
            wait([done], 5 * options.step_work / TICKS_PER_SECOND)
        wait([done], options.grace)
        if done.done():
            done.result()
    else:
        latest.extend(items)
    return latest[-1] if latest else None
