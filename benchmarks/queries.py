"""ln Z, marginals and the most likely state on the hard UAI 2014 models, and elimination's time per entry.

    python -m benchmarks.queries --data DATA [accuracy] [peers] [entries] [torus]

`peers` needs `pip install pyagrum pytoulbar2`. The tables go to standard output, and each file's figures to
standard error.
"""

import argparse
import csv
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import bpnn_lit
from benchmarks.lattices import ising_torus, ising_torus_ln_z
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.tree_search import TreeSearch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.ordering import NO_ORDER
from bpnn_lit.graph.weighing import ln_weight
from bpnn_lit.solvers.tensors.passes import Network
from bpnn_lit.solvers.tensors.tiles import LN_MAX, LN_SUM, SUM

Row = dict[str, str]
_PEER_MEMORY = 4 * 2**30


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def published_marginals(path: Path) -> list[np.ndarray]:
    numbers = iter([word for word in path.read_text().split() if word != "MAR"][1:])
    return [np.array([float(next(numbers)) for _ in range(int(count))]) for count in numbers]


def score(folder: Path, row: Row, timeout: float) -> dict[str, Any]:
    graph, truth = bpnn_lit.read(folder / row["path"]), float(row["ln_z"])
    found, seconds = timed(lambda: bpnn_lit.estimate(graph, timeout=timeout))
    low, high = found.interval or (found.ln_z, found.ln_z)
    figures = {"error": found.ln_z - truth, "exact": found.kind == "exact", "covered": low <= truth <= high}
    figures |= {"width": high - low, "ln Z seconds": seconds}
    if row["marginals"]:
        found, seconds = timed(lambda: bpnn_lit.estimate(graph, marginals=True, timeout=timeout))
        pairs = list(zip(found.marginals, published_marginals(folder / row["marginals"]), strict=True))
        figures["hellinger"] = float(np.mean([np.linalg.norm(p**0.5 - q**0.5) for p, q in pairs])) / 2**0.5
        figures["worst"] = float(max(np.abs(p - q).max() for p, q in pairs))
        figures |= {"stated": found.marginal_error, "marginals seconds": seconds}
    if row["ln_map"]:
        best, seconds = timed(lambda: bpnn_lit.most_likely(graph, timeout=0.8 * timeout))
        figures |= {"gain": best.ln_weight - float(row["ln_map"]), "proved": best.kind == "exact"}
        figures["map seconds"] = seconds
    print(
        row["path"],
        *(f"{name}={value:.4g}" for name, value in figures.items() if value is not None),
        file=sys.stderr,
    )
    return figures


def accuracy(folder: Path, rows: Sequence[Row], timeout: float) -> Iterator[Sequence[str]]:
    for row in rows[:: len(rows) // 3 + 1]:  # Loads the kernels.
        score(folder, row, 0.3)
    scores = [score(folder, row, timeout) for row in rows]

    def column(name: str) -> np.ndarray:
        return np.array([figures[name] for figures in scores if name in figures])

    def share(holds: np.ndarray) -> str:
        return f"{holds.sum()} of {len(holds)}"

    inexact = ~column("exact")
    yield "Measure", "Result"
    yield "ln Z exact", share(~inexact)
    yield "ln Z within 20%", share(np.abs(column("error")) <= math.log(1.2))
    yield "ln Z off by over 1", share(np.abs(column("error")) > 1)
    yield "Inexact ln Z covered by its interval", share(column("covered")[inexact])
    yield "Marginals exact", share(column("stated") == 0)
    yield "Mean Hellinger distance", f"{column('hellinger').mean():.2g}"
    yield "Some probability off by over 0.1", share(column("worst") > 0.1)
    yield "Most likely state proved best", share(column("proved"))
    yield "At least as good as toulbar2's in 8 s", share(column("gain") > -1e-4)
    yield "Better than it", share(column("gain") > 1e-4)
    for query in ("ln Z", "marginals", "map"):
        yield f"Median CPU seconds, {query}", f"{np.median(column(f'{query} seconds')):.2g}"


def _pyagrum(path: str, timeout: float) -> None:
    import pyagrum

    field = pyagrum.loadMRF(path)
    inference = pyagrum.ShaferShenoyMRFInference(field)
    inference.setNumberOfThreads(1)
    inference.makeInference()
    for variable in field.nodes():
        inference.posterior(variable)


def _toulbar2(path: str, timeout: float) -> list[int]:
    import pytoulbar2

    network = pytoulbar2.CFN(resolution=7, verbose=-1)
    network.Read(path)
    return network.Solve(timeLimit=int(timeout))[0]


def _in_child(peer: Callable[[str, float], Any], path: str, timeout: float) -> tuple[Any, float]:
    __import__("pyagrum" if peer is _pyagrum else "pytoulbar2")
    resource.setrlimit(resource.RLIMIT_DATA, (_PEER_MEMORY, _PEER_MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time.process_time() + timeout + 2),) * 2)
    return timed(lambda: peer(path, timeout))


def run_peer(peer: Callable[[str, float], Any], path: str, timeout: float) -> tuple[Any, str]:
    """Its answer, and its CPU seconds or why it has none."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            answer, seconds = pool.submit(_in_child, peer, path, timeout).result()
        except BrokenProcessPool:
            return None, "no answer"
        except Exception as error:
            print(peer.__name__, repr(error), file=sys.stderr)
            is_memory = "alloc" in str(error) or isinstance(error, MemoryError)
            return None, "out of memory" if is_memory else "failed"
    return answer, f"{seconds:.2g}"


def merged(graph: FactorGraph) -> FactorGraph:
    """With one table for each set of variables, as pyAgrum requires."""
    tables: dict[tuple[int, ...], np.ndarray] = {}
    for factor in range(graph.num_factors):
        scope = tuple(sorted(graph.scope(factor).tolist()))
        tables[scope] = tables.get(scope, 0) + graph.ln_table(factor).transpose(
            np.argsort(graph.scope(factor))
        )
    return FactorGraph.from_tables(graph.cardinalities, tables.items(), log=True)


def peers(folder: Path, rows: Sequence[Row], timeout: float) -> Iterator[Sequence[str]]:
    """On the first model of each family, written out with its evidence as factors."""
    yield "Model", "Marginals, s", "pyAgrum, s", "Most likely, s", "toulbar2, s", "ln weight over toulbar2's"
    firsts = {row["path"].partition("_")[0]: row for row in reversed(rows) if row["marginals"]}
    score(folder, next(iter(firsts.values())), 0.3)
    for row in reversed(firsts.values()):
        graph = bpnn_lit.read(folder / row["path"])
        _, for_marginals = timed(
            lambda graph=graph: bpnn_lit.estimate(graph, marginals=True, timeout=timeout)
        )
        best, for_best = timed(lambda graph=graph: bpnn_lit.most_likely(graph, timeout=0.8 * timeout))
        with tempfile.TemporaryDirectory() as scratch:
            bpnn_lit.write(merged(graph), path := f"{scratch}/model.uai")
            (_, theirs), (states, theirs_best) = (
                run_peer(_pyagrum, path, timeout),
                run_peer(_toulbar2, path, 0.8 * timeout),
            )
        gain = "-" if states is None else f"{best.ln_weight - ln_weight(graph, np.array(states)):z.2f}"
        yield (
            row["path"].partition(".")[0],
            f"{for_marginals:.2g}",
            theirs,
            f"{for_best:.2g}",
            theirs_best,
            gain,
        )


def lattice(side: int, states: int) -> FactorGraph:
    rng, sites = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
    edges = [edge for of in (sites, sites.T) for edge in zip(of[1:].flat, of[:-1].flat, strict=True)]
    return FactorGraph.from_tables(
        [states] * side**2, [(edge, rng.uniform(0.5, 2, (states, states))) for edge in edges]
    )


def entries(folder: Path, rows: Sequence[Row], timeout: float) -> Iterator[Sequence[str]]:
    """One pass up an annealed tree, on square lattices with random tables."""
    yield "Lattice", "States", "Products", "Entries written", "Sum, ns a product", "Max", "Sum in logarithms"
    for side, states in ((20, 2), (14, 3), (9, 5), (4, 32)):
        network = Network(lattice(side, states))
        search = TreeSearch(network, SUM, False, Options(), np.random.default_rng(0))
        sum(search.start(NO_ORDER))
        for _ in range(5):
            sum(search.improve(math.inf))
        tree, cells = search.best, []
        for semiring in (SUM, LN_MAX, LN_SUM):
            part = next(network.slices(tree, semiring, taped=False))
            seconds = min(timed(lambda part=part: sum(part.ln_total(taped=False)))[1] for _ in range(2))
            cells.append(f"{1e9 * seconds / tree.products.sum():.2g}")
        yield f"{side}×{side}", str(states), f"{tree.products.sum():.1e}", f"{tree.sizes.sum():.1e}", *cells


def torus(folder: Path, rows: Sequence[Row], timeout: float) -> Iterator[Sequence[str]]:
    yield "Ising torus", "ln Z", "Error", "Interval, about the truth"
    for side in (100, 300):
        found, truth = bpnn_lit.estimate(ising_torus(side), timeout=timeout), ising_torus_ln_z(side)
        low, high = found.interval
        yield (
            f"{side}×{side}",
            f"{truth:.1f}",
            f"{found.ln_z - truth:.2f}",
            f"{low - truth:.2f} to {high - truth:.2f}",
        )


def main() -> None:
    sections = {section.__name__: section for section in (accuracy, peers, entries, torus)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", default=["accuracy"], help=", ".join(sections)
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds uai-hard/")
    parser.add_argument("--timeout", type=float, default=10.0, help="seconds for each file and query")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    with (arguments.data / "uai-hard/answers.csv").open() as answers:
        rows = list(csv.DictReader(answers))
    for name in arguments.sections:
        for index, cells in enumerate(sections[name](arguments.data / "uai-hard", rows, arguments.timeout)):
            print("|", " | ".join(cells), "|" + ("\n|" + "---|" * len(cells)) * (index == 0), flush=True)
        print()


if __name__ == "__main__":
    main()
