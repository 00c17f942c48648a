"""The parent's side: start supervisors on demand, hand each one job at a time, and reuse them."""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import pickle
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from bpnn_lit.errors import BPNNError, ConfigError, SolverTimeoutError
from bpnn_lit.solvers.child.installed import how_to_get, is_installed, unloadable
from bpnn_lit.solvers.child.jobs import LIBRARIES


class SolverFailedError(BPNNError):
    """A solver's process crashed, ran out of memory or could not start."""


class SolverMissingError(SolverFailedError):
    """This machine does not have the solver."""


class _Supervisor:
    """A running `supervisor.py`. It stops its job and exits as soon as this end of the socket closes."""

    def __init__(self) -> None:
        self.socket, theirs = socket.socketpair()
        self.socket.setblocking(True)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, str(Path(__file__).with_name("supervisor.py"))],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def ask(self, request: tuple[Any, ...]) -> tuple[str, Any, float]:
        try:
            self.socket.sendall(pickle.dumps(request))
            with self.socket.makefile("rb") as replies:
                return pickle.load(replies)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            return "failed", "its process was stopped", 0.0

    def hang_up(self) -> None:
        """Unlike closing, this also wakes a thread that is waiting for the reply."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        self.process.wait()
        self.socket.close()


class Workers:
    """Runs the functions of `jobs.py`. Any number of threads may call `run` at once."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Supervisor] = []
        self._busy: set[_Supervisor] = set()
        self.closing = threading.Event()

    @property
    def closed(self) -> bool:
        return self.closing.is_set()

    def run(self, job: str, solver: str, timeout: float | None, *arguments: Any) -> tuple[Any, float]:
        """The job's result, and the CPU seconds that it took. `solver` is the name that errors give."""
        if timeout is not None and not timeout > 0:
            raise ConfigError(f"the time-out must be a positive number of seconds, not {timeout!r}")
        if not is_installed(job):
            raise SolverMissingError(f"{solver} {how_to_get(job)}")
        supervisor = self._take(solver)
        status = "interrupted"
        try:
            status, value, seconds = supervisor.ask(
                (job, math.inf if timeout is None else timeout, arguments)
            )
        finally:
            self._give_back(supervisor, reusable=status in ("done", "timeout"))
        if status == "timeout":
            raise SolverTimeoutError(f"{solver} did not finish in {timeout:g} s")
        if status == "missing":
            unloadable.add(LIBRARIES[job])
            raise SolverMissingError(f"{solver} {how_to_get(job)} ({value})")
        if status == "failed":
            raise SolverFailedError(f"{solver} failed: {value}")
        return value, seconds

    def _take(self, solver: str) -> _Supervisor:
        with self._lock:
            if self.closed:
                raise SolverFailedError(f"{solver} was cancelled")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().close()
            supervisor = self._idle.pop() if self._idle else _Supervisor()
            self._busy.add(supervisor)
            return supervisor

    def _give_back(self, supervisor: _Supervisor, reusable: bool) -> None:
        with self._lock:
            self._busy.discard(supervisor)
            if reusable and not self.closed:
                self._idle.append(supervisor)
            else:
                supervisor.close()

    def close(self) -> None:
        """Stop every job. Calls to `run` that are under way raise `SolverFailedError`."""
        with self._lock:
            self.closing.set()
            for supervisor in self._busy:
                supervisor.hang_up()
            while self._idle:
                self._idle.pop().close()


SHARED_WORKERS = Workers()
atexit.register(SHARED_WORKERS.close)
if hasattr(os, "register_at_fork"):
    # A forked copy of this process must not talk on its parent's sockets.
    os.register_at_fork(after_in_child=SHARED_WORKERS._forget)
