"""The competitions' files at fixed time limits, beside Ganak and ApproxMC. It rewrites docs/counter.md.

Each answer is appended to a file as it comes, so a run can be stopped and taken up again, and several
processes can share one: give each a `--core` of its own. A competition's file is counted with the model of
`benchmarks.halves` that has not seen it, so run that first.
"""

import argparse
import collections
import csv
import json
import math
import os
import resource
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bpnn_lit
from benchmarks.halves import model_without
from benchmarks.harness import CORES, ROOT
from benchmarks.puzzles import puzzles
from bpnn_lit.counter import schedule
from bpnn_lit.errors import BPNNError
from bpnn_lit.jit import clock
from bpnn_lit.report.figures import new_figure, save_figure
from bpnn_lit.report.pages import write_blocks
from bpnn_lit.report.tables import markdown_table, number

LIMITS, PEER_LIMITS, CLOSE = (0.1, 0.3, 1.0, 3.0, 10.0), (0.1, 1.0, 10.0), math.log(1.2)
SETS = {"mc": "Plain formulas", "wmc": "Weighted formulas", "pmc": "Projected formulas", "uai": "UAI models"}
FORMULAS = ("mc", "wmc", "pmc")
OURS: dict[str, dict[str, Any]] = {
    "Default": {},
    "Without Ganak": {"outside_counters": False},
    "Nothing learned": {"method": "sampling"},
}
PEERS = {"Ganak": "ganak", "ApproxMC": "approxmc"}
LEFT_OUT = {"queens": "N queens", "langford": "Langford's pairings", "matchings": "Perfect matchings"}
Record = dict[str, Any]


class Case(NamedTuple):
    path: Path
    kind: str
    ln_z: float


def cases(data: Path, scratch: Path) -> Iterator[Case]:
    for folder in (data / "mcc", data / "uai-hard"):
        with (folder / "answers.csv").open() as stream:
            for row in csv.DictReader(stream):
                yield Case(folder / row["path"], row.get("task", "uai"), float(row["ln_z"]))
    for name, graph, ln_z in puzzles():
        bpnn_lit.write(graph, scratch / f"{name}.cnf")
        yield Case(scratch / f"{name}.cnf", name.partition("_")[0], ln_z)


def measure(case: Case, graph: bpnn_lit.FactorGraph, method: str, limit: float) -> Record:
    """The peers get the file as it is. Compiling is not counted."""
    settings = OURS[method] if method in OURS else {"method": PEERS[method], "simplify": "none"}
    if "method" not in settings and case.kind in SETS:
        settings = settings | {"model": model_without(case.path.name)}
    record: Record = {
        "file": case.path.name,
        "set": case.kind,
        "truth": case.ln_z,
        "method": method,
        "limit": limit,
    }
    combine, before, started = schedule.combine, set(threading.enumerate()), clock()

    def noting(reports: Any, *rest: Any) -> Any:
        answer = combine(reports, *rest)
        record["costs"] = {report.technique: report.cost for report in reports}
        record["by"] = answer.sources[0].technique if answer.sources else "Bounds"
        return answer

    schedule.combine = noting
    try:
        found = bpnn_lit.estimate(graph, timeout=limit, **settings)
        record |= {"ln_z": found.ln_z, "kind": found.kind, "interval": found.interval, "bounds": found.bounds}
    except BPNNError:
        record["ln_z"] = math.nan
    finally:
        schedule.combine = combine
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    record |= {"seconds": clock() - started, "peak_gb": peak}
    for thread in set(threading.enumerate()) - before:
        thread.join(LIMITS[-1])  # Work that the limit abandoned is not to slow the next answer.
    return record


def plan(case: Case, is_compared: bool) -> list[tuple[str, float]]:
    """A peer runs once, with the longest limit, since its answer does not depend on the limit."""
    if case.kind not in SETS:
        return [("Default", LIMITS[-1])]
    runs = [(method, limit) for method in ("Default", "Nothing learned") for limit in LIMITS]
    if is_compared and case.kind in FORMULAS:
        runs += [("Without Ganak", limit) for limit in PEER_LIMITS]
        runs += [(peer, LIMITS[-1]) for peer in PEERS if peer == "Ganak" or case.kind != "wmc"]
    return runs


def run(chosen: Sequence[Case], every: int, log: Path) -> None:
    for case in chosen[:: len(chosen) // 12]:  # Loading models and kernels is not to be charged to a file.
        measure(case, bpnn_lit.read(case.path), "Default", 0.3)
    for index, case in enumerate(chosen):
        try:
            os.close(os.open(log.with_name(f"{case.path.name}.taken"), os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            continue
        graph = bpnn_lit.read(case.path, task=case.kind if case.kind in FORMULAS else None)
        records: dict[tuple[str, float], Record] = {}
        for method, limit in plan(case, index % every == 0 or case.kind == "pmc"):
            default = records.get(("Default", limit))
            # If Ganak was never called, leaving it out would repeat the same work.
            is_repeat = method == "Without Ganak" and default and not default.get("costs", {}).get("Ganak")
            records[method, limit] = (
                default | {"method": method} if default and is_repeat else measure(case, graph, method, limit)
            )
        with log.open("a") as stream:
            stream.write("".join(json.dumps(record) + "\n" for record in records.values()))


def is_close(record: Record, limit: float = math.inf) -> bool:
    return abs(record["ln_z"] - record["truth"]) <= CLOSE and (
        record["method"] in OURS or record["seconds"] <= limit
    )


def outside(record: Record, key: str) -> float:
    """How far the truth is beyond an interval. Published answers have as few as six digits."""
    low, high = record[key]
    return (
        max(low - record["truth"], record["truth"] - high)
        - 1e-5
        - (5e-6 if record["set"] == "uai" else 1e-7) * abs(record["truth"])
    )


def scores(groups: dict[str, list[Record]]) -> str:
    rows = []
    for name, records in groups.items():
        inexact = [record for record in records if record["kind"] != "exact"]
        close, covered = (
            sum(map(is_close, records)),
            sum(outside(record, "interval") <= 0 for record in inexact),
        )
        counts = [len(records), len(records) - len(inexact), f"{close} ({close / len(records):.0%})"]
        counts += [
            sum(not abs(record["ln_z"] - record["truth"]) <= 1 for record in records),
            f"{covered} of {len(inexact)}",
        ]
        counts += [number(np.median([np.ptp(record["interval"]) for record in inexact])) if inexact else "-"]
        counts += [sum(outside(record, "interval") > 1 for record in inexact)]
        rows.append([name, *map(str, counts), str(sum(outside(record, "bounds") > 0 for record in records))])
    header = [
        "Set",
        "Files",
        "Exact",
        "Within 20%",
        "Off by over 1",
        "Covered",
        "Median width",
        "Confidently wrong",
    ]
    return markdown_table([*header, "False bounds"], rows)


def by_set(ours: list[Record]) -> str:
    groups = {name: [record for record in ours if record["set"] == kind] for kind, name in SETS.items()}
    groups["All formulas"] = [record for record in ours if record["set"] in FORMULAS]
    slowest, largest = (max(record[key] for record in ours) for key in ("seconds", "peak_gb"))
    extremes = f"The slowest answer took {slowest:.1f} s, and the most memory was {largest:.1f} GB."
    return f"{scores(groups)}\n\n{extremes}"


def left_out(ours: list[Record]) -> str:
    return scores(
        {name: [record for record in ours if record["set"] == kind] for kind, name in LEFT_OUT.items()}
    )


def by_stage(ours: list[Record]) -> str:
    costs: dict[str, float] = collections.defaultdict(float)
    for record in ours:
        for stage, cost in record.get("costs", {}).items():
            costs[stage] += cost
    answers = collections.Counter(record.get("by", "Simplification") for record in ours if is_close(record))
    rows = [
        [stage, str(answers[stage]), f"{costs[stage] / sum(costs.values()):.0%}" if stage in costs else ""]
        for stage in sorted({*costs, *answers}, key=lambda stage: (-answers[stage], stage))
    ]
    return markdown_table(["Stage", "Answers within 20%", "Share of the stages' time"], rows)


def by_time(records: list[Record]) -> str:
    rows = []
    for name, kinds in (*((name, [kind]) for kind, name in SETS.items()), ("All", SETS)):
        own = [record for record in records if record["set"] in kinds and is_close(record)]
        counts = collections.Counter((record["method"], record["limit"]) for record in own)
        rows.append([name, *(f"{counts['Default', s]} / {counts['Nothing learned', s]}" for s in LIMITS)])
    return markdown_table(["Within 20%, learned / not", *(f"{limit:g} s" for limit in LIMITS)], rows)


def against_peers(records: list[Record], images: Path) -> str:
    compared = {record["file"] for record in records if record["method"] == "Ganak"}
    figure, panels = new_figure(1, 3, (11.0, 3.6))
    rows = {method: [method] for method in (*OURS, *PEERS)}
    header = ["Within 20% at 0.1, 1 and 10 s"]
    for (kind, name), axes in zip(SETS.items(), panels, strict=False):
        chosen = [record for record in records if record["set"] == kind and record["file"] in compared]
        files = len({record["file"] for record in chosen})
        header.append(f"{name}, of {files}")
        for method, row in rows.items():
            own = [record for record in chosen if record["method"] == method]
            counts = [
                sum(is_close(r, limit) for r in own if method in PEERS or r["limit"] == limit)
                for limit in PEER_LIMITS
            ]
            row.append(", ".join(map(str, counts)) if own else "-")
            axes.plot(
                PEER_LIMITS if own else [],
                counts if own else [],
                "o--" if method in PEERS else "o-",
                label=method,
            )
        axes.set(xscale="log", ylim=(0, files), xlabel="Seconds for each file", title=name)
    panels[0].set_ylabel("Files within 20%")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(rows))
    save_figure(figure, images / "hard.png")
    return (
        f"{markdown_table(header, list(rows.values()))}\n\n![Files within 20% against time](images/hard.png)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hard", description=__doc__)
    parser.add_argument("--data", type=Path, default="../shared/data", help="holds mcc/ and uai-hard/")
    parser.add_argument(
        "--every", type=int, default=1, help="run the peers on every so many unprojected files"
    )
    parser.add_argument("--core", type=int, default=CORES[-1])
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "outputs/bench/hard", help="remove it to start afresh"
    )
    parser.add_argument("--page", type=Path, default=ROOT / "docs/counter.md")
    options = parser.parse_args()
    os.sched_setaffinity(0, [options.core])
    options.folder.mkdir(parents=True, exist_ok=True)
    chosen, log = list(cases(options.data, options.folder)), options.folder / "answers.jsonl"
    run(chosen, options.every, log)
    records = [json.loads(line) for line in log.read_text().splitlines()]
    ours = [record for record in records if (record["method"], record["limit"]) == ("Default", LIMITS[-1])]
    if len(ours) < len(chosen):
        parser.exit(
            message=f"{len(chosen) - len(ours)} files have no answer yet; the last process writes the page\n"
        )
    blocks = {
        "hard": by_set(ours),
        "left_out": left_out(ours),
        "learning": by_time(records),
        "stages": by_stage([r for r in ours if r["set"] in SETS]),
    }
    write_blocks(options.page, blocks | {"peers": against_peers(records, options.page.parent / "images")})


if __name__ == "__main__":
    main()
