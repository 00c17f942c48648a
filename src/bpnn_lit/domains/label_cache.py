"""Exact labels on disk: one small file per graph, named by the graph's content."""

from __future__ import annotations

import contextlib
import json
import math
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import filelock

from bpnn_lit.atomic import write_atomically
from bpnn_lit.domains.notices import notify

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Label:
    """An exact solver's verdict on one graph.

    Attributes:
        ln_z: None when there is no answer; `failure` then says why.
        seconds: the solver's CPU time, or the time-out that it ran into.
        ln_clamped: when asked for, ln Z with each variable fixed to each state, flat over (variable, state).
    """

    ln_z: float | None
    seconds: float
    failure: str = ""
    ln_clamped: tuple[float, ...] = ()


def default_folder() -> Path:
    if chosen := os.environ.get("BPNN_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "bpnn-lit")


class LabelCache:
    """Safe to share between threads, jobs and machines. A file that is damaged counts as absent."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = (folder or default_folder()) / f"labels-v{FORMAT_VERSION}"
        self._warned = False

    def get(self, key: str, timeout: float | None) -> Label | None:
        """The stored label. A stored time-out stands only if it was at least as long as `timeout`."""
        try:
            stored = json.loads(self._path(key).read_bytes())
            fields = stored["label"]
            if stored["format_version"] != FORMAT_VERSION or stored["checksum"] != _checksum(key, fields):
                return None
            found = Label(**{**fields, "ln_clamped": tuple(fields["ln_clamped"])})
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        return None if found.ln_z is None and found.seconds < (timeout or math.inf) else found

    def put(self, key: str, label: Label) -> None:
        fields = asdict(label)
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
