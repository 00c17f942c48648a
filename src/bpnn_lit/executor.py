"""Where work runs side by side: on this process's threads, or on the workers of a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Executor(Protocol):
    """If `is_remote`, functions and arguments are pickled, and a future may hold a ClusterError."""

    is_remote: bool

    @property
    def slots(self) -> int:
        """How many calls can run at once just now."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]: ...

    def close(self) -> None:
        """Drop the calls that have not begun. An interrupt must not wait for the others, so this does not."""


class Threads:
    is_remote = False

    def __init__(self, slots: int) -> None:
        self.slots, self._pool = slots, ThreadPoolExecutor(slots)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        return self._pool.submit(function, *arguments)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def open_executor(threads: int, scheduler: str | None = None) -> Executor:
    """The cluster at the address `scheduler`, or without one, `threads` threads."""
    if scheduler is None:
        return Threads(threads)
    from bpnn_lit.cluster import Cluster

    return Cluster(scheduler)
