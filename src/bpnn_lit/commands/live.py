"""What happens while the counter works: a line that shows the answer so far, and stopping on a signal."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from bpnn_lit import status_line

_QUIET, _REFRESH = 0.3, 0.1  # Seconds. Quick answers need no line, and faster changes cannot be read.


class ProgressLine:
    """On standard error, and only if that is a terminal."""

    def __init__(self) -> None:
        self._lock, self._started = threading.Lock(), time.monotonic()
        self._due = self._started + _QUIET

    def show(self, graph: Any, result: Any) -> None:
        with self._lock:
            if (now := time.monotonic()) >= self._due and result.interval and sys.stderr.isatty():
                low, high = result.interval
                status_line.show(
                    f"ln Z = {result.ln_z:.3f} in [{low:.3f}, {high:.3f}] after {now - self._started:.1f} s"
                )
                self._due = now + _REFRESH

    def clear(self) -> None:
        with self._lock:
            status_line.clear()
            self._started = time.monotonic()
            self._due = self._started + _QUIET


class Interruption:
    """Ctrl-C or SIGTERM sets `stop` while `is_counting`. Otherwise, and the second time, it interrupts.

    Attributes:
        status: the shell's exit status for the signal; 0 if there was none.
    """

    def __init__(self) -> None:
        self.stop, self.is_counting, self.status = threading.Event(), False, 0

    @contextlib.contextmanager
    def handled(self) -> Iterator[None]:
        is_allowed = threading.current_thread() is threading.main_thread()
        numbers = [
            n for n in (signal.SIGINT, signal.SIGTERM) if is_allowed and signal.getsignal(n) != signal.SIG_IGN
        ]
        earlier = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            self.stop.set()  # So that other threads wind down after an error too.
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: object) -> None:
        is_first, self.status = not self.status, 128 + number
        self.stop.set()
        if not (is_first and self.is_counting):
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(self.status)
