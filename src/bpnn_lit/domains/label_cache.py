"""Labels on disk: one small file per graph, named by the graph's content.

Estimates have a folder of their own, so that no reader of exact labels can take one for exact.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import filelock

from bpnn_lit.atomic import write_atomically
from bpnn_lit.domains.notices import notify

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Label:
    """A solver's verdict on one graph.

    Attributes:
        ln_z: None when there is no answer; `failure` then says why.
        seconds: the solver's CPU time, or the time-out that it ran into.
        ln_clamped: when asked for, ln Z with each variable fixed to each state, flat over (variable, state).
        interval: the 90% interval of an estimate; None when `ln_z` is exact.
        allowed: the seconds that an estimate was given, as a longer time may do better.
    """

    ln_z: float | None
    seconds: float
    failure: str = ""
    ln_clamped: tuple[float, ...] = ()
    interval: tuple[float, float] | None = None
    allowed: float | None = None


def default_folder() -> Path:
    if chosen := os.environ.get("BPNN_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "bpnn-lit")


class LabelCache:
    """Safe to share between threads, jobs and machines. A file that is damaged counts as absent."""

    def __init__(self, folder: Path | None = None, kind: Literal["labels", "estimates"] = "labels") -> None:
        self.folder = (folder or default_folder()) / f"{kind}-v{FORMAT_VERSION}"
        self._warned = False

    def get(self, key: str, timeout: float | None) -> Label | None:
        """The stored label. A time-out or an estimate stands only if it had at least `timeout` seconds."""
        try:
            stored = json.loads(self._path(key).read_bytes())
            fields = stored["label"]
            if stored["format_version"] != FORMAT_VERSION or stored["checksum"] != _checksum(key, fields):
                return None
            tuples = {name: tuple(fields[name]) for name in ("ln_clamped", "interval") if name in fields}
            found = Label(**fields | tuples)
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        if found.interval and (found.allowed or 0) < (timeout or 0):
            return None
        return None if found.ln_z is None and found.seconds < (timeout or math.inf) else found

    def put(self, key: str, label: Label) -> None:
        fields = asdict(label)
        if label.interval is None:
            del fields["interval"], fields["allowed"]
        stored = {"format_version": FORMAT_VERSION, "label": fields, "checksum": _checksum(key, fields)}
        try:
            write_atomically(self._path(key), json.dumps(stored) + "\n")
        except OSError as error:
            self._warn(error)

    @contextlib.contextmanager
    def claim(self, key: str, cancelled: Callable[[], bool]) -> Iterator[None]:
        """Wait while another job labels this graph, so that all of them get the same label and time.

        The system frees the lock when its holder dies. Keys share 4096 locks, which bounds the lock files.
        """
        lock = filelock.FileLock(self.folder / "locks" / key[:3])
        try:
            while not lock.is_locked and not cancelled():
                with contextlib.suppress(filelock.Timeout):
                    lock.acquire(timeout=0.2, poll_interval=0.01)
        except (OSError, NotImplementedError) as error:
            self._warn(error)
        try:
            yield
        finally:
            lock.release()

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.json"

    def _warn(self, error: Exception) -> None:
        if not self._warned:
            self._warned = True
            notify(f"cannot keep labels in {self.folder} ({error}); set BPNN_CACHE_DIR to a writable folder")


def _checksum(key: str, fields: object) -> int:
    return zlib.crc32(json.dumps([key, fields], sort_keys=True).encode())
