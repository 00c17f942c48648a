"""The stages that suit a specialist's family, and their options. No value of them can bias an estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bpnn_lit.counter.options import Options
from bpnn_lit.errors import FormatError
from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_section

# By the name of each sampler's class. Within these, messages stay finite and every run can end in time.
RANGES: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "LearnedImportanceSampling": {"adaptation_rate": (0.05, 1.0), "batch_draws": (8, 256)},
    "SequentialMonteCarlo": {
        "twist_sweeps": (1, 8),
        "twist_damping": (0.005, 0.5),
        "shrinkage": (0.001, 0.2),
        "split_floor": (0.002, 0.25),
        "balance": (0.25, 128.0),
    },
    "PopulationAnnealing": {"fewest_temperatures": (10, 640), "population_exponent": (0.1, 0.6)},
    "MiniBuckets": {
        "first_bucket": (8, 8192),
        "first_beam": (8, 1024),
        "beam_share": (0.25, 64.0),
        "growth": (1.1, 2.5),
    },
    "GibbsAnnealing": {"first_temperatures": (8, 1024), "resampling_share": (0.2, 0.95)},
}
# The same for the exact stages that can only hope to finish. `Elimination` calculates, and needs no favour.
FINISHERS: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "ComponentCaching": {
        "shortened_score": (1.0, 32.0),
        "pair_score": (0.25, 16.0),
        "product_score": (0.002, 8.0),
    },
    "Conditioning": {},
}
OPTIONAL = ("growth",)  # A stored tuning need not have these, and then leaves them at their defaults.


def ranges_of(leader: str, finisher: str) -> dict[str, tuple[float, float]]:
    return {**RANGES[leader], **FINISHERS.get(finisher, {})}


@dataclass(frozen=True)
class Tuning:
    """`values` has a number for each of the two stages' options that is not `OPTIONAL`.

    The `leader` is a sampler. The `finisher`, if there is one, is an exact stage that goes before it.
    """

    leader: str
    values: Mapping[str, float]
    finisher: str = ""

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Tuning | None:
        if (section := stored_section(extras, "tuning")) is None:
            return None
        if not isinstance(leader := section.get("leader"), str) or leader not in RANGES:
            raise FormatError(f"the model's tuning is damaged: its leader {leader!r} is not a sampler")
        if (finisher := section.get("finisher", "")) not in ("", *FINISHERS):
            raise FormatError(f"the model's tuning is damaged: its finisher {finisher!r} is no exact search")
        ranges = ranges_of(leader, finisher)
        names = [name for name in ranges if name in section or name not in OPTIONAL]
        for name in names:
            low, high = ranges[name]
            if type(value := section.get(name)) not in (int, float) or not low <= section[name] <= high:
                raise FormatError(f"the model's tuning is damaged: {name} is {value!r}, not {low} to {high}")
        return cls(leader, {name: section[name] for name in names}, finisher)

    def stored(self) -> dict[str, Any]:
        stages = {"leader": self.leader} | ({"finisher": self.finisher} if self.finisher else {})
        return {"format_version": FORMAT_VERSION, **stages, **self.values}

    def applied(self, options: Options) -> Options:
        values: dict[str, Any] = {
            name: round(value) if isinstance(getattr(Options, name), int) else value
            for name, value in self.values.items()
        }
        return replace(options, leader=self.leader, finisher=self.finisher, **values)
