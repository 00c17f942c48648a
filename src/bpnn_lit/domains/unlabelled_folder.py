"""A folder of the user's own formulas, with no labels, for training a specialist."""

from collections import defaultdict

from bpnn_lit.counter.projection import reduce_projection
from bpnn_lit.domains.folders import existing, file_rows, manifest_rows, notify_once
from bpnn_lit.domains.formula_data import FormulaData, Solved, with_solutions
from bpnn_lit.domains.notices import listed, notify, with_progress
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.domains.unlabelled import FEWEST_VARIABLES, MOST_EDGES, is_worth_it, reduced
from bpnn_lit.errors import ConfigError
from bpnn_lit.formats import read
from bpnn_lit.formats.manifest import Row, find_manifest
from bpnn_lit.formats.overlap import fingerprint
from bpnn_lit.graph.factor_graph import FactorGraph


class UnlabelledFolder(FormulaData):
    """The arguments are the keys of conf/domain/unlabelled.yaml. A manifest's tasks and splits are kept to.

    Attributes:
        test: by name, the held-out formulas as they were read.
    """

    def __init__(
        self,
        root: str | None = None,
        test_root: str | None = None,
        task: str | None = None,
        val_fraction: float = 0.15,
        test_fraction: float = 0.15,
        epoch_steps: int = 500,
        seed: int = 0,
    ) -> None:
        if root is None:
            raise ConfigError("a specialist needs a folder to train on: add domain.root=FOLDER")
        check_choice("domain.task", task, (None, "mc", "wmc", "pmc", "pwmc"))
        check_number("domain.val_fraction", val_fraction, most=0.45)
        check_number("domain.test_fraction", test_fraction, most=0.45)
        check_whole("domain.epoch_steps", epoch_steps)
        formulas = _formulas(str(root), task)
        given = [] if test_root is None else _formulas(str(test_root), task)
        self.test = {row.name: graph for row, graph in given or formulas if given or row.split == "test"}
        rest = [(row, graph) for row, graph in formulas if row.split != "test"]
        usable = _usable(rest, [graph for _, graph in given] + _marked(formulas, "test"), seed)

        val = [solved for row, _, solved in usable if row.split == "val"]
        free = [entry for entry in usable if entry[0].split != "val"]
        free = [free[index] for index in stream(seed, "split").permutation(len(free))]
        tested = 0 if self.test else max(round(test_fraction * len(usable)), 1)
        held_out = tested + (0 if val else max(round(val_fraction * len(usable)), 1))
        if len(free) <= held_out:
            raise ConfigError(
                f"{root} has too few formulas to train on: {len(usable)} can be used, "
                f"and {held_out + len(val)} must be held out"
            )
        self.test |= {row.name: graph for row, graph, _ in free[:tested]}
        val += [solved for *_, solved in free[tested:held_out]]
        super().__init__([solved for *_, solved in free[held_out:]], val, epoch_steps)


def _formulas(root: str, task: str | None) -> list[tuple[Row, FactorGraph]]:
    path = existing(root)
    has_manifest = path.is_file() or find_manifest(path) is not None
    rows = manifest_rows(path, strict=False) if has_manifest else file_rows(path)
    if not rows:
        raise ConfigError(f"{path} {'lists' if has_manifest else 'holds'} no graph files")
    graphs = [
        (row, read(row.path, task=row.task or task)) for row in with_progress(rows, "Reading", len(rows))
    ]
    notify_once(((row.name, graph) for row, graph in graphs), set())
    others = [row.name for row, graph in graphs if not graph.is_formula]
    if len(others) == len(rows):
        raise ConfigError(
            f"{path} holds no formula. Only formulas have a learned guide so far, so there is no specialist "
            "for graphs of tables; the default counter answers for them"
        )
    if others:
        notify(
            f"skipped {len(others)} of {len(rows)} files that are not formulas, "
            f"as tables have no learned guide so far: {listed(others)}"
        )
    return [(row, graph) for row, graph in graphs if graph.is_formula]


def _marked(formulas: list[tuple[Row, FactorGraph]], split: str) -> list[FactorGraph]:
    return [graph for row, graph in formulas if row.split == split]


def _usable(
    formulas: list[tuple[Row, FactorGraph]], held_out: list[FactorGraph], seed: int
) -> list[tuple[Row, FactorGraph, Solved]]:
    """Files that differ only in what simplification removes count as copies."""
    taken = {fingerprint(_as_sampled(graph)) for graph in held_out}
    usable, skipped = [], defaultdict(list)
    ordered = sorted(formulas, key=lambda entry: entry[0].split != "val")  # Of two copies, that one stays.
    for row, graph in with_progress(ordered, "Finding solutions", len(ordered)):
        formula = _as_sampled(graph)
        if not is_worth_it(formula):
            reason = f"simplify to under {FEWEST_VARIABLES} variables or over {MOST_EDGES:,} literals"
        elif (key := fingerprint(formula)) in taken:
            reason = "repeat another"
        elif solved := with_solutions(formula, 1.0, stream(seed, row.name)):
            taken.add(key)
            usable.append((row, graph, solved))
            continue
        else:
            reason = "have no solutions that the sampler can find"
        skipped[reason].append(row.name)
    for reason, names in skipped.items():
        notify(f"skipped {len(names)} of {len(formulas)} formulas that {reason}: {listed(names)}")
    return usable


def _as_sampled(graph: FactorGraph) -> FactorGraph:
    """The formula that the counter's stages would be given."""
    if graph.shown is not None:
        graph = reduce_projection(graph).formula
    return reduced(graph) if graph.shown is None else graph
