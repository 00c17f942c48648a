"""A folder of the user's own graphs, with no labels, for training a specialist."""

from collections import defaultdict
from collections.abc import Sequence

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.preprocessing import preprocessed
from bpnn_lit.counter.projection import reduce_projection, without_hidden
from bpnn_lit.domains.family_data import FamilyData, Member, with_solutions
from bpnn_lit.domains.folders import Listed, graphs_of
from bpnn_lit.domains.notices import listed, notify, with_progress
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.domains.unlabelled import FEWEST_VARIABLES, MOST_EDGES, is_worth_it, share_of
from bpnn_lit.errors import ConfigError
from bpnn_lit.formats.manifest import Row
from bpnn_lit.formats.overlap import fingerprint
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.graph.simplify.recognition import as_formula

_SHORT_COUNT = 1e9  # In ticks. Formulas are swept as for such a count, where a proposal matters most.


class UnlabelledFolder(FamilyData):
    """The arguments are the keys of conf/domain/unlabelled.yaml. A manifest's tasks and splits are kept to.

    Attributes:
        has_formulas: whether it took the formulas, and not the graphs of tables. It takes the commoner.
        test: by name, the held-out graphs.
    """

    def __init__(
        self,
        root: str | Sequence[str] | None = None,
        test_root: str | None = None,
        task: str | None = None,
        val_fraction: float = 0.15,
        test_fraction: float = 0.15,
        epoch_steps: int = 500,
        seed: int = 0,
    ) -> None:
        if not root:
            raise ConfigError("a specialist needs a folder to train on: add domain.root=FOLDER")
        check_choice("domain.task", task, (None, "mc", "wmc", "pmc", "pwmc"))
        check_number("domain.val_fraction", val_fraction, most=0.45)
        check_number("domain.test_fraction", test_fraction, most=0.45)
        check_whole("domain.epoch_steps", epoch_steps)
        graphs, given = (
            [(row, as_formula(graph)) for row, graph in graphs_of(each, task)] for each in (root, test_root)
        )
        self.has_formulas = 2 * sum(graph.is_formula for _, graph in graphs) >= len(graphs)
        graphs, given = _of_one_kind(graphs, self.has_formulas), _of_one_kind(given, self.has_formulas)
        marked = [(row, graph) for row, graph in graphs if row.split == "test"]
        self.test = {row.name: graph for row, graph in given or marked}
        usable = _usable([entry for entry in graphs if entry[0].split != "test"], given + marked, seed)

        val = [member for row, _, member in usable if row.split == "val"]
        free = [entry for entry in usable if entry[0].split != "val"]
        free = [free[index] for index in stream(seed, "split").permutation(len(free))]
        tested = 0 if self.test else max(round(test_fraction * len(usable)), 1)
        held_out = tested + (0 if val else max(round(val_fraction * len(usable)), 1))
        if len(free) <= held_out:
            raise ConfigError(
                f"{root} has too few files to train on: {len(usable)} can be used, "
                f"and {held_out + len(val)} must be held out"
            )
        self.test |= {row.name: graph for row, graph, _ in free[:tested]}
        val += [member for *_, member in free[tested:held_out]]
        super().__init__([member for *_, member in free[held_out:]], val, epoch_steps)


def _of_one_kind(graphs: list[Listed], formulas: bool) -> list[Listed]:
    if others := [row.name for row, graph in graphs if graph.is_formula != formulas]:
        kind = "formulas" if formulas else "graphs of tables"
        notify(f"skipped {len(others)} of {len(graphs)} files that are not {kind}: {listed(others)}")
    return [(row, graph) for row, graph in graphs if graph.is_formula == formulas]


def _usable(graphs: list[Listed], held_out: list[Listed], seed: int) -> list[tuple[Row, FactorGraph, Member]]:
    """Files that differ only in what simplification removes count as copies."""
    taken = {fingerprint(_as_sampled(graph)) for _, graph in held_out}
    usable, skipped = [], defaultdict(list)
    ordered = sorted(graphs, key=lambda entry: entry[0].split != "val")  # Of two copies, that one stays.
    for row, graph in with_progress(ordered, "Preparing", len(ordered)):
        sampled = _as_sampled(graph)
        if not is_worth_it(sampled):
            reason = f"have under {FEWEST_VARIABLES} variables or over {MOST_EDGES:,} edges, once reduced"
        elif (key := fingerprint(sampled)) in taken:
            reason = "repeat another"
        elif member := _member(sampled, row.name, seed):
            taken.add(key)
            usable.append((row, graph, member))
            continue
        else:
            reason = "have no solutions that the sampler can find"
        skipped[reason].append(row.name)
    for reason, names in skipped.items():
        notify(f"skipped {len(names)} of {len(graphs)} files that {reason}: {listed(names)}")
    return usable


def _member(graph: FactorGraph, name: str, seed: int) -> Member | None:
    share = share_of(graph)
    return with_solutions(graph, share, stream(seed, name)) if graph.is_formula else Member(graph, share)


def _as_sampled(graph: FactorGraph) -> FactorGraph:
    """A formula as the counter's stages would be given it. Tables stay as they are."""
    if graph.shown is not None:
        graph = without_hidden(reduce_projection(graph).formula)
    if graph.shown is not None or not graph.is_formula:
        return graph
    return preprocessed(simplify(graph), 1.0, Options(), _SHORT_COUNT, lambda: False).reduced
