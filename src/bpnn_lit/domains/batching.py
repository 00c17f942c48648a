"""Which graphs go into each step, and which of them each process takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from bpnn_lit.domains.example import Example

if TYPE_CHECKING:
    from bpnn_lit.graph.batch import Batch
    from bpnn_lit.nn import Model

# Scoring takes no optimiser steps, so only speed sets its batches: enough graphs to spread the cost of a
# call, and few enough that one which converges slowly holds up little else.
SCORING_BATCH = 32


@dataclass(frozen=True)
class Step:
    """One process's share of a batch.

    Attributes:
        graphs: the share. When the batch has fewer graphs than there are processes, it may be a stand-in.
        ln_z: [graphs] their labels.
        places: where the share lies in the whole batch. Empty for a stand-in, which must not count.
        names, edges: of each graph of the whole batch.
    """

    graphs: Batch
    ln_z: Tensor
    places: range
    names: list[str]
    edges: list[int]

    def to(self, device: torch.device) -> Step:
        if device == self.ln_z.device:
            return self
        return replace(self, graphs=self.graphs.to(device), ln_z=self.ln_z.to(device))


def cut_into_batches(examples: Iterable[Example], size: int, max_edges: int) -> list[list[Example]]:
    """Consecutive runs within both bounds. A graph that is past `max_edges` by itself goes alone."""
    batches: list[list[Example]] = []
    edges = 0
    for example in examples:
        edges += example.graph.num_edges
        if not batches or len(batches[-1]) == size or edges > max_edges:
            batches.append([])
            edges = example.graph.num_edges
        batches[-1].append(example)
    return batches


@dataclass(frozen=True)
class Steps:
    """A loader that collates on demand.

    Every process cuts the same batches and takes its own part of each. So all take the same number of
    steps, no graph is counted twice, and the batches do not depend on how many processes there are.
    """

    batches: Sequence[Sequence[Example]]
    model: Model
    rank: int = 0
    world_size: int = 1

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Step]:
        for batch in self.batches:
            places = range(self.rank, len(batch), self.world_size)
            share = [batch[place] for place in places] or [batch[0]]
            yield Step(
                self.model.collate([example.graph for example in share]),
                torch.tensor([example.ln_z for example in share], dtype=torch.float64),
                places,
                [example.name for example in batch],
                [example.graph.num_edges for example in batch],
            )
