"""What the sections share: settings, timing, pinning, and the way a result is written."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bpnn_lit.errors import BPNNError
from bpnn_lit.formats.manifest import Row, read_manifest
from bpnn_lit.report.tables import number

ROOT = Path(__file__).resolve().parents[1]
CORES = sorted(os.sched_getaffinity(0))


class Unavailable(BPNNError):
    """A section cannot run here. Its tables on the page stay as they are."""


@dataclass(frozen=True)
class Setup:
    """`quick` shrinks the work, to check that a section runs. Its figures then mean little."""

    data: Path
    images: Path
    quick: bool = False

    @property
    def repeats(self) -> int:
        return 2 if self.quick else 5

    @property
    def brief_repeats(self) -> int:
        """For work of a second or less, where one slow spell can cover most of five repeats."""
        return 2 if self.quick else 15

    @functools.cached_property
    def formulas(self) -> list[Row]:
        """The validation rows of the public #SAT data."""
        if not (self.data / "sat").is_dir():
            raise Unavailable(f"it needs the public formulas in {self.data / 'sat'}; see --data")
        rows = [row for row in read_manifest(self.data / "sat").rows if row.trainable]
        # A manifest fresh from `bpnn label` has no splits.
        held_out = [row for row in rows if row.split == "val"] or rows[::3]
        return held_out[:: 25 if self.quick else 1]


@dataclass(frozen=True)
class Timing:
    """Repeats of one measurement, in seconds."""

    samples: Sequence[float]

    @property
    def median(self) -> float:
        return statistics.median(self.samples)

    def text(self, unit: float = 1.0) -> str:
        """The median in units of `unit` seconds, with the range of the repeats."""
        low, middle, high = (
            number(value / unit) for value in (min(self.samples), self.median, max(self.samples))
        )
        return f"{middle} ({low}–{high})" if len(self.samples) > 1 else middle


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure(works: Sequence[Callable[[], object]], repeats: int) -> list[Timing]:
    """Each of `works` after a warm-up call. They take turns, so that a slow spell falls on all of them."""
    rounds = [[seconds_of(work) for work in works] for _ in range(repeats + 1)]
    return [Timing(samples) for samples in zip(*rounds[1:], strict=True)]


@contextlib.contextmanager
def pinned(cores: int) -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on that many cores."""
    if cores > len(CORES):
        raise Unavailable(f"it needs {cores} cores")
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def rmse(estimates: Sequence[float], truths: Sequence[float | None]) -> str:
    errors = [a - b for a, b in zip(estimates, truths, strict=True) if b is not None and not math.isnan(a)]
    return number(math.hypot(*errors) / math.sqrt(len(errors))) if errors else "-"


def times_as(ratio: float) -> str:
    return f"{number(ratio)}×"
