"""Ising grids, labelled by variable elimination."""

from collections.abc import Mapping
from typing import Any

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.generators import ising_grid
from bpnn_lit.domains.labels import label
from bpnn_lit.domains.synthetic import check_settings, draw_sets
from bpnn_lit.errors import LimitError


class IsingDomain(GraphDataModule):
    """`settings` go to `ising_grid`. Each of `shifts` is a test set that changes some of them."""

    def __init__(
        self,
        train_graphs: int = 50,
        val_graphs: int = 50,
        test_graphs: int = 50,
        shifts: Mapping[str, Mapping[str, Any]] | None = None,
        seed: int = 0,
        label_workers: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        check_settings("domain", ising_grid, settings)
        self.counts = {"train": train_graphs, "val": val_graphs, "test": test_graphs}
        self.settings, self.shifts, self.seed, self.label_workers = settings, shifts, seed, label_workers

    def load(self) -> list[Example]:
        drawn = list(draw_sets(ising_grid, self.settings, self.counts, self.shifts, self.seed))
        labels = label([graph for _, _, graph in drawn], timeout=None, workers=self.label_workers)
        examples = []
        for (split, name, graph), exact in zip(drawn, labels, strict=True):
            if exact.ln_z is None:
                raise LimitError(f"cannot label the grid {name}: {exact.failure}")
            examples.append(Example(graph, exact.ln_z, name, "ising", split))
        return examples
