"""What the user should know about a dataset, on standard error."""

import sys
from collections.abc import Sequence

from tqdm import tqdm

from bpnn_lit.text import safe_terminal


def notify(message: str) -> None:
    tqdm.write(f"bpnn: {safe_terminal(message)}", file=sys.stderr)


def listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
