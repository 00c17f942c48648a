"""What the generated domains share: seeds, settings and named test sets."""

import inspect
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bpnn_lit.domains.settings import check_choice, check_whole
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph

Generator = Callable[..., FactorGraph]


def stream(seed: int, name: str, index: int = 0) -> np.random.Generator:
    """Random numbers of an item's own, so that adding graphs or sets leaves the others as they were."""
    check_whole("domain.seed", seed, least=0)
    return np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace")), index])


def check_settings(where: str, generator: Generator, settings: Any) -> None:
    if not isinstance(settings, Mapping):
        raise ConfigError(f"{where} must be a mapping of settings, not {settings!r}")
    for key in settings:
        check_choice(f"a key of {where}", key, list(inspect.signature(generator).parameters)[1:])


def draw_sets(
    generator: Generator,
    settings: Mapping[str, Any],
    counts: Mapping[str, int],
    shifts: Mapping[str, Mapping[str, Any]] | None,
    seed: int,
) -> Iterator[tuple[str, str, FactorGraph]]:
    """(split, name, graph) for train, val and each shifted set.

    Args:
        counts: the number of graphs for "train", "val" and "test", the last being per shifted set.
        shifts: by the name of a test set, the settings in which it differs from training.
    """
    for split, count in counts.items():
        check_whole(f"domain.{split}_graphs", count)
    if not isinstance(shifts, Mapping | None):
        raise ConfigError(f"domain.shifts must map names to settings, not {shifts!r}")
    shifts = shifts or {}
    for name, changes in shifts.items():
        if name in ("train", "val") or not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
            raise ConfigError(f"a shift's name must be a plain word other than train and val, not {name!r}")
        check_settings(f"domain.shifts.{name}", generator, changes)
    for split in ("train", "val", *shifts):
        for index in range(counts.get(split, counts["test"])):
            graph = generator(stream(seed, split, index), **{**settings, **shifts.get(split, {})})
            yield split, f"{split}/{index}", graph
