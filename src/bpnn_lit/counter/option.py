"""How an entry of the table of options is declared."""

from dataclasses import field
from typing import Any


def option(default: Any, unit: str, reason: str) -> Any:
    return field(default=default, metadata={"unit": unit, "reason": reason})
