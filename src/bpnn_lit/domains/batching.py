"""Which graphs go into each step, and which of them each process takes."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from bpnn_lit.domains.example import Example

if TYPE_CHECKING:
    from bpnn_lit.graph.batch import Batch
    from bpnn_lit.nn import Model

# Scoring takes no optimiser steps, so only speed sets its batches: enough graphs to spread the cost of a
# call, and few enough that one which converges slowly holds up little else.
SCORING_BATCH = 32

# An epoch has as many steps as the longest of this many orders needs, so about 8 orders in 9 fit into it.
_TRIAL_ORDERS = 8


class Step:
    """One process's share of a batch.

    Every process cuts the same batches and takes its own part of each. So all take the same number of
    steps, no graph is counted twice, and the batches do not depend on how many processes there are.

    Attributes:
        graphs: the share. When the batch has fewer graphs than there are processes, it may be a stand-in.
        ln_z: [graphs] their labels.
        places: where the share lies in the whole batch. Empty for a stand-in, which must not count.
        names, edges: of each graph of the whole batch.
        split: that of its first graph.
    """

    def __init__(self, batch: Sequence[Example], rank: int = 0, world_size: int = 1) -> None:
        self.places, self.world_size = range(rank, len(batch), world_size), world_size
        share = [batch[place] for place in self.places] or [batch[0]]
        self.graphs = [example.graph for example in share]
        self.ln_z = torch.tensor([example.ln_z for example in share], dtype=torch.float64)
        self.names = [example.name for example in batch]
        self.edges = [example.graph.num_edges for example in batch]
        self.split = batch[0].split
        self._collated: list[Any] = [None, None]  # Shared with the copies on other devices.

    def to(self, device: torch.device, **options: Any) -> Step:
        if device == self.ln_z.device:
            return self
        moved = copy.copy(self)
        moved.ln_z = self.ln_z.to(device, **options)
        return moved

    def collated(self, model: Model) -> Batch:
        """The share as the model needs it. A step that comes round again is not collated again."""
        needs = model.architecture, model.precision.dtype
        if self._collated[0] != needs:
            self._collated[:] = needs, model.collate(self.graphs)
        return self._collated[1].to(model.precision.device)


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


class ShuffledBatches:
    """A batch sampler. An epoch depends on the seed and its number alone, so a resumed run repeats it.

    Lightning asks for a loader's length once, but where `max_edges` binds, the number of batches depends on
    the order. So an order that needs too many is drawn again, and one that needs fewer has some halved.
    """

    def __init__(self, examples: Sequence[Example], size: int, max_edges: int, seed: int) -> None:
        self._examples, self._bounds, self._seed, self._epoch = examples, (size, max_edges), seed, 0
        self._length = max(len(next(self._orders(epoch))) for epoch in range(_TRIAL_ORDERS))

    def set_epoch(self, epoch: int) -> None:
        self._epoch = epoch

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[list[Example]]:
        # As a generator, this reads the epoch at the first batch. Lightning sets it after calling `iter`.
        batches = next(order for order in self._orders(self._epoch) if len(order) <= self._length)
        self._epoch += 1  # For a loop of the user's own, which does not set it.
        while len(batches) < self._length:
            at = max(range(len(batches)), key=lambda index: len(batches[index]))
            half = len(batches[at]) // 2
            batches[at : at + 1] = batches[at][:half], batches[at][half:]
        yield from batches

    def _orders(self, epoch: int) -> Iterator[list[list[Example]]]:
        rng = np.random.default_rng([self._seed, epoch])
        while True:
            order = rng.permutation(len(self._examples))
            yield cut_into_batches((self._examples[index] for index in order), *self._bounds)


class TrainingSteps:
    """A loader that is shuffled anew in each epoch.

    Neither loader is a `DataLoader`, into which Lightning would put a sampler that repeats graphs to give
    each process as many.
    """

    def __init__(self, sampler: ShuffledBatches, rank: int = 0, world_size: int = 1) -> None:
        self.sampler, self._process = sampler, (rank, world_size)

    def __len__(self) -> int:
        return len(self.sampler)

    def __iter__(self) -> Iterator[Step]:
        for batch in self.sampler:
            yield Step(batch, *self._process)


class ScoringSteps:
    """A loader that gives the same steps each time. Lightning would take a plain list for several loaders."""

    def __init__(self, batches: Iterable[Sequence[Example]], rank: int = 0, world_size: int = 1) -> None:
        self._steps = [Step(batch, rank, world_size) for batch in batches]

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Step]:
        return iter(self._steps)
