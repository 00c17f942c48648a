"""Train a specialist on each family's small members, and score it on larger ones for docs/specialist.md.

    python -m benchmarks.specialist --data DATA

Each step leaves its result in a family's folder and is skipped if that is there: the files, the run, the
exact counts, the answers. The answers go by the clock, so they need a core of their own.
"""

import argparse
import gc
import itertools
import json
import math
import shutil
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bpnn_lit
from benchmarks.harness import ROOT
from bpnn_lit import FactorGraph
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.estimation.counting import count
from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.formats.manifest import Row, read_manifest
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.nn import SavedModel, load_model
from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.pages import write_blocks
from bpnn_lit.report.tables import markdown_table, number
from bpnn_lit.train import train

SMALL, LARGE = 200, 20  # Members of a generated family.
LIMIT, SEEDS = 0.1, 25  # For the table. A few large errors make up most of an RMSE, so it needs repeats.
LIMITS = (0.01, 0.03, LIMIT, 0.3, 1.0, 3.0, 10.0)
PLOTTED, SHORT_SEEDS = 8, 10  # Files, as the longest limit is slow; and repeats at the shorter ones.
COUNTERS = ("Specialist", "Shipped model", "Nothing learned")
OPTIONS_ALONE = "Its options, with the shipped networks"  # In the table only.
Record = dict[str, Any]


class Family(NamedTuple):
    """`write` fills a folder with small members. `large` gives others, with their ln Z if it is known."""

    title: str
    write: Callable[[Path, Path], None]
    large: Callable[[Path], Iterator[tuple[FactorGraph, float | None]]]


def spin_glass(rng: np.random.Generator, side: int) -> FactorGraph:
    spins = np.arange(side * side).reshape(side, side)
    pairs = [pair for rows in (spins, spins.T) for row in rows.tolist() for pair in itertools.pairwise(row)]
    fields = np.outer(rng.uniform(-0.5, 0.5, side * side), [-1, 1])
    couplings = np.outer(rng.uniform(-3, 3, len(pairs)), [1, -1, -1, 1]).reshape(-1, 2, 2)
    scopes = [*((spin,) for spin in range(side * side)), *pairs]
    return FactorGraph.from_tables(
        [2] * side * side, zip(scopes, [*fields, *couplings], strict=True), log=True
    )


def generated(title: str, make: Callable[[Any, int], FactorGraph], sizes: range, large: int) -> Family:
    def write(folder: Path, data: Path) -> None:
        rng = np.random.default_rng(0)
        for index in range(SMALL):
            graph = make(rng, int(rng.choice(sizes)))
            bpnn_lit.write(graph, folder / f"{index:03}.{'cnf' if graph.is_formula else 'uai'}")

    rngs = (np.random.default_rng([1, index]) for index in itertools.count())
    return Family(title, write, lambda data: ((make(rng, large), None) for rng in rngs))


def blasted_rows(data: Path) -> list[Row]:
    rows = [row for name in ("sat", "sat-more") for row in read_manifest(data / name).rows]
    return [row for row in rows if row.family == "blasted"]


def write_blasted(folder: Path, data: Path) -> None:
    for row in blasted_rows(data):
        if row.split != "val":
            shutil.copy(row.path, folder)


def large_blasted(data: Path) -> Iterator[tuple[FactorGraph, float | None]]:
    """The validation rows that simplification does not finish."""
    graphs = ((bpnn_lit.read(row.path), row.ln_z) for row in blasted_rows(data) if row.split == "val")
    return ((graph, ln_z) for graph, ln_z in graphs if simplify(graph, LIMIT).ln_z is None)


FAMILIES = {
    "3sat": generated("Random 3-SAT", lambda rng, size: random_ksat(rng, size, 4.0), range(80, 121), 150),
    "spin_glass": generated("Spin glasses", spin_glass, range(12, 19), 22),
    "blasted": Family("Bit-blasted circuits", write_blasted, large_blasted),
}


def stored(path: Path, make: Callable[[], Any]) -> Any:
    if not path.exists():
        made = json.dumps(make())
        path.write_text(made)
    return json.loads(path.read_text())


def trained(family: Family, folder: Path, data: Path) -> float:
    """The CPU-seconds that it took."""
    (folder / "small").mkdir(exist_ok=True)
    family.write(folder / "small", data)
    started, root = time.process_time(), f"domain.root='{folder / 'small'}'"
    train(["experiment=specialist", root, "logger=csv", "compare_default.graphs=0"], folder / "run")
    return time.process_time() - started


def exact(graph: FactorGraph) -> float:
    method = (
        {"method": "ganak"} if graph.is_formula else {"method": "sampling", "effort": 100, "tolerance": 0}
    )
    found = bpnn_lit.estimate(graph, **method)
    assert found.kind == "exact"
    return found.ln_z


def counted(family: Family, folder: Path, data: Path) -> list[tuple[FactorGraph, float]]:
    """The first large members that have a solution."""
    members = (
        (graph, ln_z if ln_z is not None else stored(folder / f"ln_z-{index}.json", partial(exact, graph)))
        for index, (graph, ln_z) in enumerate(family.large(data))
    )
    return list(itertools.islice((member for member in members if member[1] > -math.inf), LARGE))


def with_options_alone(run: Path) -> SavedModel:
    tuned = load_model(run)
    shipped = load_model("cnf" if "proposal" in tuned.extras else "tables")
    return shipped._replace(extras=shipped.extras | {"tuning": tuned.extras["tuning"]})


def answers(run: Path, members: list[tuple[FactorGraph, float]]) -> list[Record]:
    records = []
    choices = dict(zip(COUNTERS, [{"model": run}, {}, {"method": "sampling"}], strict=True))
    choices[OPTIONS_ALONE] = {"model": with_options_alone(run)}
    for choice in choices.values():  # Loading is not to be charged to the first file.
        bpnn_lit.estimate(members[0][0], timeout=1, **choice)
    gc.freeze()  # A full collection of torch's and numba's objects takes longer than the limit.
    for (index, (graph, ln_z)), limit, counter in itertools.product(enumerate(members), LIMITS, choices):
        if counter == OPTIONS_ALONE and limit != LIMIT:
            continue
        settings = checked_settings(timeout=limit, tolerance=0.01, outside_counters=False, **choices[counter])
        plotted = (index < PLOTTED) * (SHORT_SEEDS if limit < LIMIT else 1)
        for seed in range(SEEDS if limit == LIMIT else plotted):
            started, found = time.perf_counter(), count(graph, settings, seed)
            assert isinstance(found, Result)
            low, high = found.interval or (found.ln_z, found.ln_z)
            records.append(
                {
                    "counter": counter,
                    "limit": limit,
                    "file": index,
                    "error": abs(found.ln_z - ln_z),
                    "is_covered": bool(low - 1e-6 <= ln_z <= high + 1e-6),
                    "seconds": time.perf_counter() - started,
                }
            )
    return records


def of(records: list[Record], counter: str, limit: float, key: str) -> np.ndarray:
    return np.array([each[key] for each in records if (each["counter"], each["limit"]) == (counter, limit)])


def rmse(errors: np.ndarray) -> float:
    return math.sqrt(np.square(errors).mean())


def report(results: dict[str, tuple[float, list[Record]]], page: Path) -> None:
    figure, panels = new_figure(1, len(results), (11.0, 3.6))
    rows = []
    for (title, (seconds, records)), axes in zip(results.items(), panels, strict=True):
        plotted = [each for each in records if each["file"] < PLOTTED]
        for counter in (COUNTERS[0], OPTIONS_ALONE, *COUNTERS[1:]):
            errors, covered, taken = (
                of(records, counter, LIMIT, key) for key in ("error", "is_covered", "seconds")
            )
            name = f"{title}: {len(errors) // SEEDS} files, {seconds:.0f} s of training"
            figures = map(number, (rmse(errors), float(np.median(errors)), float(taken.mean())))
            rows.append([name if counter == COUNTERS[0] else "", counter, *figures, f"{covered.mean():.0%}"])
        for counter in COUNTERS:
            curve = [max(rmse(of(plotted, counter, limit, "error")), 1e-3) for limit in LIMITS]
            axes.plot(LIMITS, curve, "o-", label=counter)
        axes.set(xscale="log", yscale="log", xlabel="Time limit, s", title=title)
    panels[0].set_ylabel("RMSE of ln Z")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(COUNTERS))
    save_figure(figure, page.parent / "images/specialist.png")
    table = markdown_table(
        ["Family", "Counter", "RMSE of ln Z", "Median error", "Seconds", "In interval"], rows
    )
    write_blocks(page, {"families": f"{table}\n\n![Error against time](images/specialist.png)"})


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.specialist", description=__doc__)
    parser.add_argument("--data", type=Path, default="../shared/data", help="holds sat/ and sat-more/")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--folder", type=Path, default=ROOT / "outputs/bench/specialist")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/specialist.md")
    options, results = parser.parse_args(), {}
    for name in options.families:
        family, folder, data = FAMILIES[name], options.folder / name, options.data
        folder.mkdir(parents=True, exist_ok=True)
        seconds = stored(folder / "seconds.json", partial(trained, family, folder, data))
        members = counted(family, folder, data)
        results[family.title] = (
            seconds,
            stored(folder / "answers.json", partial(answers, folder / "run", members)),
        )
    if len(results) == len(FAMILIES):
        report(results, options.page)


if __name__ == "__main__":
    main()
