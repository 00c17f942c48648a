"""An `Executor` on a Dask cluster. Its scheduler gives a dead worker's calls to another."""

import functools
import importlib.metadata
import math
import os
import pickle
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from bpnn_lit import limits
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.text import safe_terminal

_LOST = "the connection to the Dask scheduler was lost"
_RECOUNT = 1.0  # Seconds between asking how many workers there are, as a cluster may grow and shrink.


class ClusterError(BPNNError):
    """The cluster could not run a call."""


class Cluster:
    is_remote = True

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ConfigError(
                "--scheduler needs Dask; pip install distributed gets it, as does the extra 'cluster'"
            ) from None
        if not address.strip():
            raise ConfigError("the scheduler's address is empty")
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._calls = self._client.get_executor(pure=False)
        self._slots, self._counted = 0, -math.inf
        if not self._client.nthreads():
            print(f"bpnn: waiting for workers to join {safe_terminal(address)}", file=sys.stderr)

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT:
            self._slots = sum(self._asking(self._client.nthreads).values())
            self._counted = time.monotonic()
        return max(self._slots, 1)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        import dask

        sizes, call = os.environ.get(limits.ENVIRONMENT_VARIABLE, ""), pickle.dumps((function, arguments))
        # Dask advises loading large data on the workers, but they need not see the files.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
            theirs = self._asking(self._calls.submit, _run, _version(), sizes, call)
        ours = Future[Any]()
        ours.set_running_or_notify_cancel()
        theirs.add_done_callback(functools.partial(_relay, ours))
        return ours

    def close(self) -> None:
        self._client.close()

    def _asking(self, request: Callable[..., Any], *arguments: Any) -> Any:
        try:
            if self._client.status == "running":
                return request(*arguments)
        except OSError:
            pass
        raise ClusterError(_LOST)


@functools.cache
def _version() -> str:
    return importlib.metadata.version("bpnn-lit")


def _run(version: str, sizes: str, call: bytes) -> Any:
    """On a worker. A graph checks the size limits as it is unpickled, so the caller's are set first."""
    if version != _version():
        raise ClusterError(f"a worker has bpnn-lit {_version()}, and this machine has {version}")
    os.environ[limits.ENVIRONMENT_VARIABLE] = sizes
    function, arguments = pickle.loads(call)
    return function(*arguments)


def _relay(ours: Future[Any], theirs: Future[Any]) -> None:
    from distributed import KilledWorker

    error = ClusterError(_LOST) if theirs.cancelled() else theirs.exception()
    if error is None:
        ours.set_result(theirs.result())
    elif isinstance(error, KilledWorker):
        ours.set_exception(ClusterError("every worker that tried it died, perhaps for want of memory"))
    else:
        ours.set_exception(error if isinstance(error, BPNNError) else ClusterError(f"on a worker: {error!r}"))
