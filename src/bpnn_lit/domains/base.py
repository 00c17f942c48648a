"""The base of every domain. A subclass says which labelled graphs there are; this class serves them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pytorch_lightning import LightningDataModule

from bpnn_lit.domains.batching import SCORING_BATCH, Step, Steps, cut_into_batches
from bpnn_lit.domains.example import Example

if TYPE_CHECKING:
    from bpnn_lit.nn import Model


class GraphDataModule(LightningDataModule):
    """Implement `load`. The constructor's arguments are the keys of the domain's config file."""

    def __init__(self) -> None:
        super().__init__()
        self._examples: dict[str, list[Example]] | None = None
        self._val_steps: list[Step] | None = None

    def load(self) -> list[Example]:
        """Every example of every split. Each process of a distributed run must get the same list."""
        raise NotImplementedError

    def examples(self) -> dict[str, list[Example]]:
        """The examples by split: "train", "val", then the test sets. An empty split is left out."""
        if self._examples is None:
            splits: dict[str, list[Example]] = {"train": [], "val": []}
            for example in self.load():
                splits.setdefault(example.split, []).append(example)
            self._examples = {split: examples for split, examples in splits.items() if examples}
        return self._examples

    def simplify(self) -> None:
        """Replace each graph by its exact simplification, which has the same Z."""
        from bpnn_lit.graph.simplify import simplify

        self._examples = {
            split: [replace(example, graph=simplify(example.graph).core) for example in examples]
            for split, examples in self.examples().items()
        }

    def learnable(self) -> list[Example]:
        """The training examples, less those with no factor: no weight changes their estimate."""
        return [example for example in self.examples().get("train", []) if example.graph.num_edges]

    def serve(self, model: Model, *, size: int, max_edges: int, seed: int) -> None:
        """Say how the loaders are to batch. `size` and `max_edges` bound a batch over all processes."""
        self._model, self._size, self._max_edges, self._seed = model, size, max_edges, seed
        self._val_steps = None

    def train_dataloader(self) -> Steps:
        """One epoch. Its order depends on the seed and the epoch alone, so a resumed run repeats it."""
        examples = self.learnable()
        epoch = self.trainer.current_epoch if self.trainer else 0
        order = np.random.default_rng([self._seed, epoch]).permutation(len(examples))
        return self._steps([examples[index] for index in order], self._size)

    def val_dataloader(self) -> _Reusable:
        if self._val_steps is None:
            self._val_steps = list(self._steps(self.examples()["val"], SCORING_BATCH))
        return _Reusable(self._val_steps)

    def _steps(self, examples: list[Example], size: int) -> Steps:
        rank, world_size = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return Steps(cut_into_batches(examples, size, self._max_edges), self._model, rank, world_size)


class _Reusable:
    """Lightning would take a plain list for a list of loaders."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Step]:
        return iter(self._steps)
