"""Checks on the settings of generators and domains. Each error names the setting and quotes the value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from bpnn_lit.errors import ConfigError


def _span(least: float, most: float) -> str:
    return f"of at least {least}" if most == math.inf else f"from {least} to {most}"


def check_whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ConfigError(f"{name} must be a whole number {_span(least, most)}, not {value!r}")


def check_number(name: str, value: Any, least: float = 0, most: float = math.inf) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not least <= value <= most:
        raise ConfigError(f"{name} must be a number {_span(least, most)}, not {value!r}")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise ConfigError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
