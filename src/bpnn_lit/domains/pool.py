"""From a pool of graphs to a dataset: label those that need it, leave out the unusable, and split."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.labels import label
from bpnn_lit.domains.notices import listed, notify
from bpnn_lit.domains.settings import check_choice, check_number
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.errors import ConfigError
from bpnn_lit.formats.overlap import fingerprint, overlap_notes
from bpnn_lit.graph.factor_graph import FactorGraph


@dataclass(frozen=True)
class Entry:
    """An example in the making. `seconds` is an exact solver's time, and `interval` marks an estimate."""

    graph: FactorGraph
    name: str
    family: str
    ln_z: float | None = None
    split: str | None = None
    seconds: float | None = None
    interval: tuple[float, float] | None = None

    def example(self, split: str) -> Example:
        assert self.ln_z is not None
        return Example(self.graph, self.ln_z, self.name, self.family, split, interval=self.interval)


def with_labels(entries: Sequence[Entry], timeout: float | None, workers: int | None) -> list[Entry]:
    """The entries that an exact solver finishes and finds Z > 0 for. The others are reported."""
    kept, left_out = [], defaultdict(list)
    for entry, exact in zip(
        entries, label([entry.graph for entry in entries], timeout, workers), strict=True
    ):
        if exact.ln_z is None or exact.ln_z == -math.inf:
            left_out[exact.failure or "Z is 0"].append(entry.name)
        else:
            kept.append(replace(entry, ln_z=exact.ln_z, seconds=exact.seconds))
    for reason, names in left_out.items():
        notify(f"left out {len(names)} of {len(entries)} graphs, as {reason}: {listed(names)}")
    return kept


@dataclass(frozen=True)
class Splitter:
    """Divides each family between training and validation. Test rows always stay as they are.

    "random" keeps a split that an entry already has. "easy_hard" trains on the ones solved fastest.
    """

    method: str = "random"
    val_fraction: float = 0.3
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("domain.split", self.method, ("random", "easy_hard"))
        check_number("domain.val_fraction", self.val_fraction, 0.01, 0.99)

    def examples(self, entries: Sequence[Entry]) -> list[Example]:
        """The labelled entries, in their order."""
        open_splits = (None,) if self.method == "random" else (None, "train", "val")
        families = defaultdict(list)
        for index, entry in enumerate(entries):
            if entry.split in open_splits:
                families[entry.family].append(index)
        splits = [entry.split or "train" for entry in entries]
        for family, members in families.items():
            for index, split in zip(
                members, self._divide(family, [entries[i] for i in members]), strict=True
            ):
                splits[index] = split
        if "val" not in splits and splits.count("train") > 1:
            # A manifest with train and test rows only, or a family for each file.
            members = [index for index, split in enumerate(splits) if split == "train"]
            for index, split in zip(members, self._divide("", [entries[i] for i in members]), strict=True):
                splits[index] = split
            notify(f"there were no validation graphs, so {splits.count('val')} training graphs are held out")
        for needed in ("train", "val"):
            if needed not in splits:
                raise ConfigError(
                    f"the {needed} split is empty: there are {len(entries)} usable graphs in all"
                )
        examples = [
            entry.example(split)
            for entry, split in zip(entries, splits, strict=True)
            if entry.ln_z is not None
        ]
        for note in overlap_notes((example.name, example.split, example.graph) for example in examples):
            notify(note)
        return examples

    def _divide(self, family: str, entries: Sequence[Entry]) -> list[str]:
        """Copies of one graph go to the same side."""
        # The hash of a tuple of numbers, unlike that of bytes, is the same in every process.
        keys = [hash((entry.graph.num_variables, fingerprint(entry.graph)[1:])) for entry in entries]
        if self.method == "random":
            order = stream(self.seed, family).permutation(sorted(set(keys))).tolist()
        else:
            if untimed := [entry.name for entry in entries if entry.seconds is None]:
                raise ConfigError(
                    f"domain.split=easy_hard needs the manifest's seconds for {listed(untimed)}"
                )
            fastest_first = sorted(zip([entry.seconds for entry in entries], keys, strict=True))
            order = list(dict.fromkeys(key for _, key in fastest_first))
        training = max(1, min(len(order) - 1, math.floor(len(order) * (1 - self.val_fraction) + 1e-9)))
        held_out = set(order[training:])
        return ["val" if key in held_out else "train" for key in keys]
