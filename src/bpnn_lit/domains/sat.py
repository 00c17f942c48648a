"""Model counting, on a folder of DIMACS files or on generated formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bpnn_lit.domains import generators
from bpnn_lit.domains.files import FilesDomain
from bpnn_lit.domains.pool import Entry, with_labels
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.domains.synthetic import Generator, check_settings, stream
from bpnn_lit.errors import ConfigError

GENERATORS: dict[str, Generator] = {
    "dqmr": generators.dqmr,
    "grid": generators.grid_network,
    "circuit": generators.circuit,
    "ksat": generators.random_ksat,
    "colouring": generators.colouring,
}


class SatDomain(FilesDomain):
    """With no `root`, `families` names generators, each of which makes `graphs` formulas.

    Args:
        generators: settings by generator. A [low, high] pair is drawn anew for each formula.
        folder: the settings of `FilesDomain`.
    """

    def __init__(
        self, graphs: int = 200, generators: Mapping[str, Mapping[str, Any]] | None = None, **folder: Any
    ) -> None:
        super().__init__(**folder)
        check_whole("domain.graphs", graphs, least=2)
        if not isinstance(generators, Mapping | None):
            raise ConfigError(f"domain.generators must map generators to settings, not {generators!r}")
        self.graphs, self.generators = graphs, generators or {}
        for family, settings in self.generators.items():
            check_choice("a key of domain.generators", family, GENERATORS)
            check_settings(f"domain.generators.{family}", GENERATORS[family], settings)

    def entries(self) -> list[Entry]:
        if self.root is not None:
            entries = super().entries()
            if other := next((entry for entry in entries if not entry.graph.is_formula), None):
                raise ConfigError(f"{other.name} is not a Boolean formula; domain=files takes any graph")
            return entries
        families = self.families or ["dqmr"]
        for family in families:
            check_choice("without domain.root, each of domain.families", family, GENERATORS)
        entries = [self._generate(family, index) for family in families for index in range(self.graphs)]
        return with_labels(entries, self.label_timeout, self.label_workers)

    def _generate(self, family: str, index: int) -> Entry:
        rng = stream(self.splitter.seed, family, index)
        settings = {
            key: _draw(rng, f"domain.generators.{family}.{key}", value)
            for key, value in sorted(self.generators.get(family, {}).items())
        }
        return Entry(GENERATORS[family](rng, **settings), f"{family}/{index}", family)


def _draw(rng: np.random.Generator, name: str, value: Any) -> Any:
    if isinstance(value, str) or not isinstance(value, Sequence):
        return value
    if len(value) != 2:
        raise ConfigError(f"{name} must be a number or [low, high], not {value!r}")
    low, high = value
    check_number(f"the low end of {name}", low)
    check_number(f"the high end of {name}", high, least=low)
    if isinstance(low, int) and isinstance(high, int):
        return int(rng.integers(low, high + 1))
    return float(rng.uniform(low, high))
