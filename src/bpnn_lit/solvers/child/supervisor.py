"""A script that forks one process per job, and kills it at the deadline or when the parent goes away.

It imports neither this package nor numpy, so it starts quickly and a fork costs about a millisecond.
Requests and replies are pickles on standard input, which is one end of the parent's socket pair.
"""

import contextlib
import importlib
import math
import os
import pickle
import select
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

PARENT = 0
_LONGEST_WAIT = 1e6  # Seconds; select and alarm overflow on much more.


def _work(job: Callable[..., Any], arguments: tuple[Any, ...], timeout: float, pipe: int) -> NoReturn:
    try:
        os.close(PARENT)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if timeout < _LONGEST_WAIT:
            signal.alarm(math.ceil(timeout) + 5)  # In case the supervisor itself is killed.
        started = time.process_time()
        try:
            reply = ("done", job(*arguments), time.process_time() - started)
        except Exception as error:
            reply = ("failed", f"{type(error).__name__}: {error}", 0.0)
        with open(pipe, "wb") as stream:
            pickle.dump(reply, stream)
    finally:
        os._exit(0)


def _supervise(job: Callable[..., Any], arguments: tuple[Any, ...], timeout: float) -> bytes:
    deadline = time.monotonic() + timeout
    reading, writing = os.pipe()
    pid = os.fork()
    if pid == 0:
        _work(job, arguments, timeout, writing)
    os.close(writing)
    try:
        with open(reading, "rb") as result:
            ready: list[int] = []
            while not ready and (left := deadline - time.monotonic()) > 0:
                ready = select.select([PARENT, reading], [], [], min(left, _LONGEST_WAIT))[0]
            if PARENT in ready:  # The parent sends nothing during a job, so it has hung up.
                sys.exit()
            reply = result.read() if ready else pickle.dumps(("timeout", None, timeout))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    cause = signal.strsignal(-code) if code < 0 else f"status {code}"
    return reply or pickle.dumps(("failed", f"its process ended without an answer ({cause})", 0.0))


def main() -> None:
    # Ctrl-C reaches the whole process group. Whether it ends the job is for the parent to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    sys.path.append(os.path.dirname(__file__))  # PYTHONSAFEPATH leaves it out.
    jobs = importlib.import_module("jobs")
    with open(PARENT, "rb") as requests, open(PARENT, "wb", closefd=False) as replies:
        while requests.peek(1):
            name, timeout, arguments = pickle.load(requests)
            try:
                importlib.import_module(jobs.LIBRARIES[name])
            except (ImportError, OSError) as error:
                replies.write(pickle.dumps(("missing", str(error), 0.0)))
            else:
                replies.write(_supervise(getattr(jobs, name), arguments, timeout))
            replies.flush()


if __name__ == "__main__":
    main()
