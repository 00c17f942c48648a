"""The cores that the shipped models learn from, with exact labels."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.domains.counter_sources import GENERATED, conditioned, shuffled
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import notify, with_progress
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.errors import ConfigError, LimitError
from bpnn_lit.formats import read
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.formats.overlap import fingerprint
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.splitting import count_by_cases

_SHARES = {"train": 0.6, "val": 0.1, "calibration": 0.3}
_MOST_VARIABLES = 1500  # In a core, to bound the cost of an epoch.


class _Source(NamedTuple):
    graph: FactorGraph
    ln_z: float | None
    family: str
    group: str


class CounterDomain(GraphDataModule):
    """Its splits are train, val, calibration and, for the families that are left out, test.

    Args:
        families: generators that make `graphs` graphs each. Those that simplification solves are dropped.
        roots: folders with manifests. Only their `train` rows are used, less any that a held-out row repeats.
        variants: of each real graph that leaves a core; half are shuffled and half conditioned.
        left_out: families, generated or real, that go to the test set alone.
        efforts: [low, high] from which each core's effort is drawn. Low ones make small graphs hard.
        calibration_efforts: the same, for the calibration and test sets.
        label_work: the budget for an exact label, in the units of the search or in table entries.
    """

    def __init__(
        self,
        families: Sequence[str],
        graphs: int,
        roots: Sequence[str],
        variants: int,
        left_out: Sequence[str],
        efforts: Sequence[float],
        calibration_efforts: Sequence[float],
        label_work: float,
        seed: int = 0,
    ) -> None:
        super().__init__()
        lists = {"families": families, "roots": roots, "left_out": left_out}
        for name, values in (
            lists | {"efforts": efforts, "calibration_efforts": calibration_efforts}
        ).items():
            if isinstance(values, str) or not isinstance(values, Sequence):
                raise ConfigError(f"domain.{name} must be a list, not {values!r}")
        for family in families:
            check_choice("each of domain.families", family, GENERATED)
        for ends in (efforts, calibration_efforts):
            check_whole("the length of a range of efforts", len(ends), 2, 2)
            check_number("the low end of a range of efforts", ends[0], least=1e-6)
            check_number("the high end of a range of efforts", ends[1], least=ends[0])
        check_whole("domain.graphs", graphs, least=0)
        check_whole("domain.variants", variants, least=0)
        check_number("domain.label_work", label_work)
        self.families, self.graphs, self.roots, self.variants = families, graphs, roots, variants
        self.left_out, self.label_work, self.seed = left_out, label_work, seed
        self.efforts, self.calibration_efforts = efforts, calibration_efforts

    def load(self) -> list[Example]:
        sources = [*self._generated(), *self._real()]
        groups = sorted({source.group for source in sources if source.family not in self.left_out})
        ends = np.cumsum(list(_SHARES.values())) * len(groups)
        places = stream(self.seed, "split").permutation(len(groups)) + 0.5
        split_of = {
            group: list(_SHARES)[np.searchsorted(ends, at)] for group, at in zip(groups, places, strict=True)
        }
        cores = [
            self._core(source, f"{source.group}#{index}", split_of.get(source.group, "test"))
            for index, source in enumerate(with_progress(sources, "labelling cores", len(sources)))
        ]
        return [core for core in cores if core]

    def simplify(self) -> None:
        """The examples are cores already."""

    def _generated(self) -> Iterator[_Source]:
        for family in self.families:
            for index in range(self.graphs):
                yield _Source(
                    GENERATED[family](stream(self.seed, family, index)), None, family, f"{family}/{index}"
                )

    def _real(self) -> Iterator[_Source]:
        rows = [row for root in self.roots for row in read_manifest(root).rows]
        graphs = [read(row.path, task=row.task) for row in rows]
        taken = {fingerprint(graph) for row, graph in zip(rows, graphs, strict=True) if row.split != "train"}
        repeats = 0
        for row, graph in zip(rows, graphs, strict=True):
            if row.split != "train" or not row.trainable:
                continue
            if (key := fingerprint(graph)) in taken:
                repeats += 1
                continue
            taken.add(key)
            if simplify(graph, self.efforts[0]).ln_z is None:
                for index in range(self.variants):
                    rng = stream(self.seed, row.name, index)
                    variant, ln_z = (
                        (conditioned(graph, rng), None) if index % 2 else (shuffled(graph, rng), row.ln_z)
                    )
                    yield _Source(variant, ln_z, row.family or "", row.name)
        if repeats:
            notify(f"left out {repeats} training rows that repeat a held-out row or an earlier one")

    def _core(self, source: _Source, name: str, split: str) -> Example | None:
        efforts = self.efforts if split in ("train", "val") else self.calibration_efforts
        effort = math.exp(stream(self.seed, name).uniform(*np.log(efforts)))
        simplified = simplify(source.graph, effort)
        if simplified.ln_z is not None or simplified.core_variables > _MOST_VARIABLES:
            return None
        ln_z = self._label(source.graph) if source.ln_z is None else source.ln_z
        if ln_z is None or ln_z == -math.inf:
            return None
        return Example(simplified.core, ln_z, name, source.family, split, source.group)

    def _label(self, graph: FactorGraph) -> float | None:
        if graph.is_formula:
            return count_by_cases(simplify(graph), self.label_work)
        try:
            return eliminate(graph, max_entries=self.label_work).ln_z
        except LimitError:
            return None
