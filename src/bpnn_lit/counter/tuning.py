"""The options that a specialist has fitted to its family. No value of them can bias an estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bpnn_lit.counter.options import Options
from bpnn_lit.errors import FormatError
from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_section

# Those of BP inside sequential Monte Carlo. Within these, its messages stay finite and no half is given up.
RANGES = {
    "twist_sweeps": (1.0, 8.0),
    "twist_damping": (0.005, 0.5),
    "shrinkage": (0.001, 0.2),
    "split_floor": (0.002, 0.25),
    "balance": (0.25, 128.0),
}


@dataclass(frozen=True)
class Tuning:
    """`values` has a number for each of `RANGES`, and `leader` is as in `Options`."""

    values: Mapping[str, float]
    leader: str = ""

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Tuning | None:
        if (section := stored_section(extras, "tuning")) is None:
            return None
        for name, (low, high) in RANGES.items():
            if type(value := section.get(name)) not in (int, float) or not low <= section[name] <= high:
                raise FormatError(f"the model's tuning is damaged: {name} is {value!r}, not {low} to {high}")
        if not isinstance(section.get("leader"), str):
            raise FormatError("the model's tuning is damaged: its leader is not the name of a stage")
        return cls({name: section[name] for name in RANGES}, section["leader"])

    def stored(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "leader": self.leader, **self.values}

    def applied(self, options: Options) -> Options:
        values: dict[str, Any] = {**self.values, "twist_sweeps": round(self.values["twist_sweeps"])}
        return replace(options, leader=self.leader, **values)
