"""The hard files in two halves that keep like files together, and for each a model that has not seen it.

    python -m benchmarks.halves --data DATA

The models follow the shipped one's recipe. A half's is skipped if it is there, so two processes can share
the work with `--half`.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

import bpnn_lit
from benchmarks.harness import ROOT
from bpnn_lit.domains.folders import graphs_of
from bpnn_lit.graph.simplify.recognition import as_formula
from bpnn_lit.train import train

FOLDER = ROOT / "outputs/bench/halves"
BEFORE_HARD_FILES = ROOT / "tests/fixtures/shipped-v1/cnf.safetensors"
OTHER_SETS = ("sat-more", "sat", "uai")  # Only the first is hard enough for the proposal.
GROUP_SIZE = 8  # On average; the competitions take about so many files from one source.


def shape(graph: bpnn_lit.FactorGraph) -> list[float]:
    """It ignores size, weights and projection, in which a family's members differ."""
    widths = np.diff(graph.scope_offsets)
    wide = np.repeat(widths > 1, widths)
    degrees, widths = np.unique(graph.scope_variables[wide], return_counts=True)[1], widths[widths > 1]
    by_width = np.bincount(np.searchsorted([3, 4, 5, 9], widths, "right"), minlength=5) / len(widths)
    spread = np.log([degrees.mean(), np.median(degrees), 1 + degrees.std() / degrees.mean()])
    return [3.0 * graph.is_formula, np.log(graph.cardinalities.mean()), *2 * np.sqrt(by_width), *spread]


def split(data: Path) -> None:
    """The files do not name their families, so Ward's clustering stands in for them."""
    graphs = graphs_of([str(data / "mcc"), str(data / "uai-hard")])
    shapes = [shape(as_formula(graph)) for _, graph in graphs]
    groups, sizes = fcluster(ward(shapes), len(graphs) // GROUP_SIZE, "maxclust"), [0, 0]
    for group in sorted(set(groups), key=lambda group: -np.sum(groups == group)):
        half = int(np.argmin(sizes))
        sizes[half] += np.sum(groups == group)
        (folder := FOLDER / f"files-{half}").mkdir(parents=True, exist_ok=True)
        for index in np.flatnonzero(groups == group):
            path = graphs[index][0].path
            for each in filter(Path.exists, (path, path.with_suffix(".evid"))):
                shutil.copyfile(each, folder / each.name)


def model_without(file: str) -> Path:
    """The run folder of the model that has seen neither this file nor its like."""
    return FOLDER / f"model-{0 if (FOLDER / 'files-0' / file).exists() else 1}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.halves", description=__doc__)
    parser.add_argument("--data", type=Path, default="../shared/data")
    parser.add_argument("--half", type=int, nargs="*", default=[0, 1])
    options = parser.parse_args()
    if not FOLDER.exists():
        split(options.data)
    for half in options.half:
        unseen, proposal = FOLDER / f"files-{half}", FOLDER / f"proposal-{half}"
        roots = [str(FOLDER / f"files-{1 - half}"), *(str(options.data / name) for name in OTHER_SETS)]
        steps = {
            proposal: [
                "experiment=counter_hard",
                f"init_from='{BEFORE_HARD_FILES}'",
                f"domain.root={roots[:2]}",
                f"domain.test_root='{unseen}'",
            ],
            FOLDER / f"model-{half}": [
                "experiment=selector",
                f"init_from='{proposal}'",
                f"domain.roots={roots}",
                f"domain.val_root='{unseen}'",
            ],
        }
        for folder, overrides in steps.items():
            if not (folder / "metrics.json").exists():
                train([*overrides, "logger=csv"], folder)


if __name__ == "__main__":
    main()
