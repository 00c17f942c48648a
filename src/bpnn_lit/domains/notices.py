"""What the user should know about a dataset, on standard error."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

from tqdm import tqdm

from bpnn_lit.text import safe_terminal

Item = TypeVar("Item")


def notify(message: str) -> None:
    tqdm.write(f"bpnn: {safe_terminal(message)}", file=sys.stderr)


def with_progress(items: Iterable[Item], title: str, total: int) -> Iterable[Item]:
    """A bar, once the work has taken a second. A log file gets few updates."""
    pause = 0.1 if sys.stderr.isatty() else 2
    return tqdm(items, title, total, unit="graph", delay=1, mininterval=pause)


def listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
