"""Sizes past which an input is refused before anything is allocated for it.

Changed limits live in the environment variable BPNN_LIMITS, so that solver processes, loader workers and
the jobs of a sweep all inherit them.
"""

import functools
import os
from decimal import Decimal, InvalidOperation

from bpnn_lit.errors import ConfigError, LimitError

ENVIRONMENT_VARIABLE = "BPNN_LIMITS"

DEFAULTS = {
    "variables": 20_000_000,
    "states": 50_000_000,
    "factors": 20_000_000,
    "literals": 50_000_000,
    "table_entries": 50_000_000,
    "file_bytes": 500_000_000,
    "model_dimension": 10_000,
    "model_parameters": 50_000_000,
}

_UNITS = {
    "states": "states over all variables",
    "factors": "clauses or factors",
    "literals": "literals or scope entries",
    "table_entries": "table entries",
    "file_bytes": "or more uncompressed bytes",
    "model_dimension": "in one model dimension",
    "model_parameters": "model parameters",
}

# Kernels index a graph with 32-bit integers.
_CEILINGS = dict.fromkeys(("variables", "states", "factors", "literals", "table_entries"), 2**31 - 2)


def get(name: str) -> int:
    return _parse(os.environ.get(ENVIRONMENT_VARIABLE, ""))[name]


def check(name: str, size: float) -> None:
    """Raise LimitError, saying how to raise the limit, if `size` is past it."""
    if size > (limit := get(name)):
        shown = f"{int(size):,}" if size < 9e18 else "over 10^18"
        raise LimitError(
            f"{shown} {_UNITS.get(name, name)} is past the limit of {limit:,}; raise it with "
            f"--limit {name}=SIZE, or with {ENVIRONMENT_VARIABLE}={name}=SIZE in the environment"
        )


def set_limits(**sizes: int | float | str) -> None:
    """Change limits for this process and those it starts, as in `set_limits(variables=10**8)`."""
    earlier = os.environ.get(ENVIRONMENT_VARIABLE, "")
    changed = _parse(",".join([earlier, *(f"{name}={size}" for name, size in sizes.items())]))
    os.environ[ENVIRONMENT_VARIABLE] = ",".join(
        f"{name}={size}" for name, size in changed.items() if size != DEFAULTS[name]
    )


@functools.cache
def _parse(settings: str) -> dict[str, int]:
    sizes = dict(DEFAULTS)
    for setting in filter(str.strip, settings.split(",")):
        name, _, text = (part.strip() for part in setting.partition("="))
        if name not in DEFAULTS:
            raise ConfigError(f"there is no limit named {name!r}; the limits are {', '.join(DEFAULTS)}")
        ceiling = _CEILINGS.get(name, 10**18)
        try:
            size = Decimal(text)
            valid = 1 <= size <= ceiling and size == int(size)
        except InvalidOperation:
            valid = False
        if not valid:
            raise ConfigError(f"the limit {name} must be a whole number from 1 to {ceiling:,}, not {text!r}")
        sizes[name] = int(size)
    return sizes
