"""The base of every domain. A subclass says which labelled graphs there are; this class serves them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from pytorch_lightning import LightningDataModule

from bpnn_lit.domains.batching import (
    SCORING_BATCH,
    ScoringSteps,
    ShuffledBatches,
    TrainingSteps,
    cut_into_batches,
)
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.settings import check_whole
from bpnn_lit.errors import ConfigError


class GraphDataModule(LightningDataModule):
    """Implement `load`. The constructor's arguments are the keys of the domain's config file."""

    def __init__(self) -> None:
        super().__init__()
        self._examples: dict[str, list[Example]] | None = None
        self.batched()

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

    def batched(self, size: int = 8, max_edges: int = 200_000, seed: int | None = None) -> Self:
        """Set how the loaders batch. The defaults are those of conf/config.yaml.

        Args:
            size, max_edges: bound a batch over all processes.
            seed: of the training order. By default that of `seed_everything`, or 0.
        """
        check_whole("the batch size", size)
        check_whole("max_edges", max_edges)
        check_whole("the seed of the batches", seed or 0, least=0)
        self._batch_size, self._max_edges, self._order_seed = size, max_edges, seed
        return self

    def test_sets(self) -> dict[str, list[Example]]:
        """Every split but "train" and "val", "test" first. If there is none, "val" stands in as "test"."""
        names = [split for split in self.examples() if split not in ("train", "val")]
        if not names:
            return {"test": [replace(example, split="test") for example in self._split("val")]}
        return {split: self._split(split) for split in sorted(names, key=lambda name: name != "test")}

    def setup(self, stage: str | None = None) -> None:
        self.examples()

    def train_dataloader(self) -> TrainingSteps:
        self._split("train")
        seed = int(os.environ.get("PL_GLOBAL_SEED", 0)) if self._order_seed is None else self._order_seed
        sampler = ShuffledBatches(self.learnable(), self._batch_size, self._max_edges, seed)
        return TrainingSteps(sampler, *self._process())

    def val_dataloader(self) -> ScoringSteps:
        return self._scoring(self._split("val"))

    def test_dataloader(self) -> list[ScoringSteps]:
        return [self._scoring(examples) for examples in self.test_sets().values()]

    def predict_dataloader(self) -> ScoringSteps:
        """The test sets, one after another."""
        return self._scoring(example for examples in self.test_sets().values() for example in examples)

    def _split(self, name: str) -> list[Example]:
        if name not in self.examples():
            raise ConfigError(f"the domain has no labelled graph in its {name} split")
        return self.examples()[name]

    def _scoring(self, examples: Iterable[Example]) -> ScoringSteps:
        return ScoringSteps(cut_into_batches(examples, SCORING_BATCH, self._max_edges), *self._process())

    def _process(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
