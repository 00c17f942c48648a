"""Stochastic block models, with every node clamped to every class in turn."""

import math
from collections.abc import Mapping
from typing import Any

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.domains.clamps import CLAMPS, clamped
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.generators import block_model
from bpnn_lit.domains.labels import label_clamps
from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.settings import check_choice
from bpnn_lit.domains.synthetic import check_settings, draw_sets
from bpnn_lit.errors import LimitError


class SbmDomain(GraphDataModule):
    """`settings` go to `block_model`. Counts are of networks, and a network's clamps stay in one split."""

    def __init__(
        self,
        train_graphs: int = 10,
        val_graphs: int = 4,
        test_graphs: int = 5,
        clamp: str = "unary",
        shifts: Mapping[str, Mapping[str, Any]] | None = None,
        seed: int = 0,
        label_workers: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        check_choice("domain.clamp", clamp, CLAMPS)
        check_settings("domain", block_model, settings)
        self.clamp, self.label_workers = clamp, label_workers
        self.counts = {"train": train_graphs, "val": val_graphs, "test": test_graphs}
        self.settings, self.shifts, self.seed = settings, shifts, seed

    def load(self) -> list[Example]:
        drawn = list(draw_sets(block_model, self.settings, self.counts, self.shifts, self.seed))
        labels = label_clamps([graph for _, _, graph in drawn], self.label_workers)
        examples = []
        for (split, group, graph), exact in zip(drawn, labels, strict=True):
            if exact.ln_z is None:
                raise LimitError(f"cannot label the network {group}: {exact.failure}")
            for index, ln_z in enumerate(exact.ln_clamped):
                clamp = node, state = divmod(index, int(graph.cardinalities[0]))
                fixed = clamped(graph, node, state, self.clamp)
                examples.append(Example(fixed, ln_z, f"{group}/x{node}={state}", "sbm", split, group, clamp))
        possible = [example for example in examples if example.ln_z > -math.inf]
        if len(possible) < len(examples):
            notify(f"left out {len(examples) - len(possible)} clamps that have probability 0")
        return possible
