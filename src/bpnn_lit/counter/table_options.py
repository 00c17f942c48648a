"""The options of the stages that work on tables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TableOptions:
    pass
