"""Races on generated graphs and on folders of files, as a DataModule for the selector."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from bpnn_lit.counter.racing import has_winner, needs
from bpnn_lit.counter.schedule import STAGES
from bpnn_lit.domains.folders import Listed, graphs_of
from bpnn_lit.domains.hard_sources import HARD
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.domains.races import cached_race
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.formats.overlap import fingerprint
from bpnn_lit.graph.factor_graph import FactorGraph

# BP is left out, as it is cheap and settles nothing.
SELECTED = tuple(kind.__name__ for kind in STAGES if not kind.is_outside and kind.__name__ != "Bethe")
_FEWEST_RACES = 4  # Fewer give the features no scale.


class _Race(NamedTuple):
    name: str
    features: NDArray[np.float64]
    needs: dict[str, float]
    is_held_out: bool


class RaceData(LightningDataModule):
    """The arguments are the keys of conf/domain/races.yaml. A batch is features and needs.

    Attributes:
        names: of the graphs whose races had a winner.
        features: [graphs, features].
        stages: that a selector chooses among.
        needs: [graphs, stages] in ticks; infinite for a stage that got nowhere, NaN if it does not apply.
        is_held_out: [graphs]. With no `val_root`, validation is on the training graphs.
    """

    def __init__(
        self,
        families: Sequence[str] = tuple(HARD),
        graphs: int = 12,
        roots: Sequence[str] = (),
        val_root: str | None = None,
        work: float = 2e9,
        seed: int = 0,
    ) -> None:
        super().__init__()
        for name, values in (("families", families), ("roots", roots)):
            if isinstance(values, str) or not isinstance(values, Sequence):
                raise ConfigError(f"domain.{name} must be a list, not {values!r}")
        for family in families:
            check_choice("each of domain.families", family, HARD)
        check_whole("domain.graphs", graphs, least=0)
        check_number("domain.work", work, least=1e7)
        val = graphs_of(val_root)
        sources = [(*entry, False) for entry in (*_generated(families, graphs, seed), *_real(roots, val))]
        sources += [(row.name, graph, True) for row, graph in val]
        settings, self._races, self.order_seed = checked_settings(), list[_Race](), 0
        for name, graph, is_val in with_progress(sources, "Racing", len(sources)):
            found = cached_race(graph, settings, float(work))
            if found and has_winner(found.laps, settings.options):
                self._races.append(_Race(name, found.features, needs(found.laps, settings.options), is_val))
        self.choose_among(SELECTED)

    def choose_among(self, stages: Sequence[str]) -> None:
        """Leave out the other stages, and the races in which none of these got anywhere."""
        won = [
            race for race in self._races if any(race.needs.get(stage, np.inf) < np.inf for stage in stages)
        ]
        if (count := sum(not race.is_held_out for race in won)) < _FEWEST_RACES:
            raise ConfigError(f"only {count} graphs had a race with a winner; give more, or harder ones")
        self.stages, self.names = stages, [race.name for race in won]
        self.features = torch.tensor(np.array([race.features for race in won]))
        self.needs = torch.tensor(
            np.array([[race.needs.get(name, np.nan) for name in stages] for race in won])
        )
        self.is_held_out = np.array([race.is_held_out for race in won])

    def digest(self) -> str:
        return hashlib.sha256(self.needs.numpy().tobytes() + self.is_held_out.tobytes()).hexdigest()

    def split(self, name: str) -> tuple[Tensor, Tensor]:
        chosen = self.is_held_out if name == "val" and self.is_held_out.any() else ~self.is_held_out
        return self.features[chosen], self.needs[chosen]

    def train_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(TensorDataset(*self.split("train")), batch_size=len(self.names))

    def val_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(TensorDataset(*self.split("val")), batch_size=len(self.names))


def _generated(families: Sequence[str], graphs: int, seed: int) -> Iterator[tuple[str, FactorGraph]]:
    for family in families:
        for index in range(graphs):
            yield f"{family}/{index}", HARD[family](stream(seed, f"hard {family}", index))


def _real(roots: Sequence[str], val: list[Listed]) -> Iterator[tuple[str, FactorGraph]]:
    """Less the rows that a manifest marks val or test, and any copies of those or of `val`."""
    graphs = graphs_of(roots)
    barred = {fingerprint(graph) for row, graph in graphs if row.split in ("val", "test")}
    barred |= {fingerprint(graph) for _, graph in val}
    return ((row.name, graph) for row, graph in graphs if fingerprint(graph) not in barred)
