"""The plan file: which runs to make, and which tables to make from them."""

from __future__ import annotations

import fnmatch
import itertools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, Field, PositiveInt, ValidationError

from bpnn_lit.errors import ConfigError

DEFAULT_PLAN = Path(__file__).resolve().parents[1] / "conf" / "reproduce.yaml"
DATA = "{data}"


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class RunSpec(_Strict):
    """`each` repeats the run for every combination of its values, which fill `{key}` in name and overrides.

    A value is a word, or maps the word for the name to the text for the overrides.
    """

    overrides: str
    seeds: PositiveInt = 1
    each: dict[str, list[str] | dict[str, str]] = Field(default_factory=dict)


class TableSpec(_Strict):
    """One table. Each of `rows` gives values for the `{key}` fields in `columns` and `claims`.

    Attributes:
        columns: by heading, text or RUN:METRIC. `{row}` is the row's own name.
        claims: by statement, a test such as "BPNN <= 0.4 * BP" between columns and numbers.
        figure: "shifts" plots the measured columns; KIND:RUN draws a figure of one run.
    """

    first_column: str = ""
    rows: dict[str, dict[str, str] | None]
    columns: dict[str, str]
    claims: dict[str, str] = Field(default_factory=dict)
    figure: str | None = None


@dataclass(frozen=True)
class Job:
    """One seed of one run."""

    name: str
    seed: int
    overrides: tuple[str, ...]

    def folder(self, output: Path) -> Path:
        return output / self.name / f"seed_{self.seed}"


class Plan(_Strict):
    common: str = ""
    runs: dict[str, RunSpec]
    tables: dict[str, TableSpec] = Field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Plan:
        try:
            return cls.model_validate(yaml.safe_load(path.read_bytes()))
        except ValidationError as error:
            first: Any = error.errors()[0]
            raise ConfigError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
        except yaml.YAMLError as error:
            raise ConfigError(f"{path}: {' '.join(str(error).split())}") from None

    def jobs(self, patterns: Sequence[str] = ()) -> list[Job]:
        """Those whose names match any of the shell-style patterns. Every first seed comes before a second."""
        jobs = [job for name, spec in self.runs.items() for job in self._expand(name, spec)]
        for pattern in patterns:
            if not any(fnmatch.fnmatchcase(job.name, pattern) for job in jobs):
                raise ConfigError(f"the plan has no run {pattern!r}; --list shows them")
        chosen = [job for job in jobs if any(fnmatch.fnmatchcase(job.name, p) for p in patterns or "*")]
        return sorted(chosen, key=lambda job: job.seed)

    def _expand(self, name: str, spec: RunSpec) -> list[Job]:
        options = [
            [(key, word, values[word] if isinstance(values, dict) else word) for word in values]
            for key, values in spec.each.items()
        ]
        jobs = []
        for combination in itertools.product(*options):
            filled, overrides = name, f"{self.common} {spec.overrides}"
            for key, word, text in combination:
                filled, overrides = filled.replace(f"{{{key}}}", word), overrides.replace(f"{{{key}}}", text)
            jobs += [
                Job(filled, seed, (*shlex.split(overrides), f"seed={seed}")) for seed in range(spec.seeds)
            ]
        return jobs
