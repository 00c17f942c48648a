"""The plan's tables, filled in from finished runs, with a verdict on each claim."""

import math
import operator
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bpnn_lit.atomic import own_folder
from bpnn_lit.errors import ConfigError
from bpnn_lit.report.pages import write_blocks
from bpnn_lit.report.paper.experiments import mean_and_spread
from bpnn_lit.report.paper.figures import RUN_FIGURES
from bpnn_lit.report.paper.plots import plot_shifts
from bpnn_lit.report.runs import Run
from bpnn_lit.report.tables import markdown_table
from bpnn_lit.reproduce.plan import Plan, TableSpec
from bpnn_lit.reproduce.running import status
from bpnn_lit.text import safe_markdown

_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CLAIM = re.compile(r"(.+?) (<=|>=|<|>) (?:([\d.]+) \* )?(.+)")
_REFERENCE = re.compile(r"([\w.-]+):(\S+)")

Runs = Mapping[str, Sequence[Run]]


@dataclass(frozen=True)
class _Cell:
    """`value` is None where nothing was run. `seeds` is 0 for a figure that the plan quotes."""

    text: str
    value: float | None = None
    seeds: int = 0


def write_results(plan: Plan, output: Path, page: Path) -> list[str]:
    """Rewrite each table that has a finished run, and return their names. Other tables stay as they are."""
    runs: dict[str, list[Run]] = {job.name: [] for job in plan.jobs()}
    for job in plan.jobs():
        if status(job, output) == "done":
            runs[job.name].append(Run.read(job.folder(output)))
    blocks = {}
    for name, table in plan.tables.items():
        try:
            if block := _block(table, runs, own_folder(page.parent / "images") / f"{name}.png"):
                blocks[name] = block
        except ConfigError as error:
            raise ConfigError(f"the plan's table {name}: {error}") from None
    if blocks:
        write_blocks(page, blocks)
    return list(blocks)


def _block(table: TableSpec, runs: Runs, image: Path) -> str | None:
    cells = {
        row: {heading: _cell(_filled(table, row, text), runs) for heading, text in table.columns.items()}
        for row in table.rows
    }
    verdicts = [f"- {_verdict(table, claim, cells)}" for claim in table.claims]
    seeds = {heading: {line[heading].seeds for line in cells.values()} - {0} for heading in table.columns}
    measured = [heading for heading in table.columns if seeds[heading]]
    if not measured:
        return None
    lines = [[row, *(cell.text for cell in line.values())] for row, line in cells.items()]
    parts = [markdown_table([table.first_column, *table.columns], lines)]
    if counts := sorted(set().union(*seeds.values()) - {1}):
        parts.append(f"± is the standard deviation over {' or '.join(map(str, counts))} seeds.")
    if verdicts:
        parts.append("\n".join(verdicts))
    kind, _, source = (table.figure or "").partition(":")
    if kind == "shifts":
        columns = {
            h: [math.nan if (v := line[h].value) is None else v for line in cells.values()] for h in measured
        }
        plot_shifts(image, list(cells), columns)
    elif kind and (kind not in RUN_FIGURES or source not in runs):
        raise ConfigError(f"its figure must be shifts, or one of {', '.join(RUN_FIGURES)} and a run's name")
    elif kind and runs[source]:
        RUN_FIGURES[kind](image, runs[source][0])
    else:
        return "\n\n".join(parts)
    return "\n\n".join([*parts, f"![{kind}](images/{image.name})"])


def _filled(table: TableSpec, row: str, template: str) -> str:
    """Empty when the row has no value for one of the template's fields."""
    try:
        return template.format_map({"row": row, **(table.rows[row] or {})})
    except KeyError:
        return ""


def _cell(text: str, runs: Runs) -> _Cell:
    if not (reference := _REFERENCE.fullmatch(text)):
        return _Cell(text, _number(text))
    name, metric = reference.groups()
    if name not in runs:
        raise ConfigError(f"there is no run {name!r}")
    values = [run.metrics[metric] for run in runs[name] if metric in run.metrics]
    if not values:
        return _Cell("not run")
    mean = statistics.fmean(values)
    return _Cell(mean_and_spread(values) if math.isfinite(mean) else "not finite", mean, len(values))


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _verdict(table: TableSpec, claim: str, cells: Mapping[str, Mapping[str, _Cell]]) -> str:
    """A claim is tested on the means, in each row that has values for its fields and its columns."""
    held, failed, untested = [], [], []
    for row, line in cells.items():
        if not (test := _filled(table, row, table.claims[claim])):
            continue
        if not (parts := _CLAIM.fullmatch(test)):
            raise ConfigError(f"{test!r} is not a test such as 'BPNN <= 0.4 * BP'")
        for side in (parts[1], parts[4]):
            if side not in line and _number(side) is None:
                raise ConfigError(f"{side!r} in {test!r} is neither a column nor a number")
        left, right = (line.get(side) or _Cell(side, _number(side)) for side in (parts[1], parts[4]))
        if not (left.text and right.text):
            continue
        if left.value is None or right.value is None:
            untested.append(row)
        elif _TESTS[parts[2]](left.value, float(parts[3] or 1) * right.value):
            held.append(row)
        else:
            failed.append(row)
    total = len(held) + len(failed) + len(untested)
    if failed:
        verdict = "**not reproduced**"
        if total > 1:
            verdict += f" in {len(failed)} of {total} rows" + f" ({safe_markdown(', '.join(failed))})" * bool(
                held
            )
    elif held:
        verdict = "holds" + (f" in all {len(held)} rows" + " that were run" * bool(untested)) * (total > 1)
    else:
        verdict = "not run"
    return f"{safe_markdown(claim)}: {verdict}."
