"""Sizes past which an input is refused before anything is allocated for it."""

from bpnn_lit.errors import LimitError

DEFAULTS = {
    "variables": 20_000_000,
    "states": 50_000_000,
    "literals": 50_000_000,
    "table_entries": 50_000_000,
}


def check(name: str, size: int) -> None:
    if size > DEFAULTS[name]:
        raise LimitError(f"{size:,} {name.replace('_', ' ')} is past the limit of {DEFAULTS[name]:,}")
