"""Graphs without labels as a DataModule. A formula comes with some solutions, which the sampler finds."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stages.importance_sampling.drawing import Batch
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.domains.settings import check_whole
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.proposal import ProposalNetwork, plain_beliefs, plain_proposal

SOLUTIONS = 24  # For each formula. A step uses a quarter of them, so that successive visits differ.
_TRUSTS = (0, 2, 4)  # Factors on plain BP's odds, since no one of them suits every formula.
_DRAWS, _WORK = 100, 5e7  # For each of those, in draws and in ticks.
_ATTEMPTS = 6  # Near the threshold most draws fail until the solver has learnt some clauses.
_LEAST_EFFORT = 1e-6  # Orders are looked for, and none is followed.


@dataclass(frozen=True, eq=False)
class Member:
    """A graph, and how often to train on it. A formula is reduced, and has [SOLUTIONS, variables] of ±1."""

    graph: FactorGraph
    share: float
    solutions: NDArray[np.int8] | None = None

    def problem(self, network: ProposalNetwork | GuideNetwork | None = None) -> Problem:
        """A small member keeps its core, as a large one would have to."""
        simplified = None if self.graph.shown is not None else simplify(self.graph, _LEAST_EFFORT)
        source = simplified if simplified and simplified.ln_z is None else self.graph
        return (
            Problem(source, guide=network) if isinstance(network, GuideNetwork) else Problem(source, network)
        )


def with_solutions(formula: FactorGraph, share: float, rng: np.random.Generator) -> Member | None:
    """Importance resampling of plain BP's draws. None if too few of them reach a solution."""
    clauses = Clauses.of(formula)
    sampler = Sampler(clauses, Options(), int(rng.integers(2**63)))
    plain, drawn = plain_proposal(clauses, plain_beliefs(clauses)), list[Batch]()
    while sampler.solver.ticks < len(_TRUSTS) * _WORK and len(drawn) < _ATTEMPTS * len(_TRUSTS):
        for trust in _TRUSTS:
            drawn.append(sampler.draw(plain._replace(effects=trust * plain.effects), _DRAWS, _WORK))
        ln_ratios = np.concatenate([draws.ln_ratios for draws in drawn])
        if np.isfinite(ln_ratios).sum() >= SOLUTIONS:
            heaviest = np.argsort(-ln_ratios - rng.gumbel(size=len(ln_ratios)))[:SOLUTIONS]
            return Member(formula, share, np.concatenate([draws.solutions for draws in drawn])[heaviest])
    return None


class Visit:
    """One process's part of a step. `member` is None if the step has no graph left for this process."""

    def __init__(self, member: Member | None, rng: np.random.Generator) -> None:
        self.member, self.rng = member, rng


class TrainingVisits:
    """Graphs in proportion to their shares. An epoch depends on the seed and its number alone."""

    def __init__(self, members: Sequence[Member], steps: int, seed: int, rank: int, world_size: int) -> None:
        self._members, self._steps = members, -(-steps // world_size)
        self._seed, self._rank, self._epoch = seed, rank, 0
        self.sampler = self  # Where Lightning looks for `set_epoch`.

    def set_epoch(self, epoch: int) -> None:
        self._epoch = epoch

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[Visit]:
        rng = np.random.default_rng([self._seed, self._epoch, self._rank])
        self._epoch += 1  # For a loop of the user's own, which does not set it.
        shares = np.array([member.share for member in self._members])
        for index in rng.choice(len(shares), self._steps, p=shares / shares.sum()):
            yield Visit(self._members[index], rng.spawn(1)[0])


class ValidationVisits:
    """Each graph once, with the same random numbers every time, so that epochs differ by their weights."""

    def __init__(self, members: Sequence[Member], rank: int, world_size: int) -> None:
        self._members = members
        self._places = [first + rank for first in range(0, len(members), world_size)]

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Visit]:
        for place in self._places:
            member = self._members[place] if place < len(self._members) else None
            yield Visit(member, np.random.default_rng(place))


class FamilyData(LightningDataModule):
    """What `ProposalLikelihood`, `GuideLikelihood` and `OptionSearch` are fitted on.

    Args:
        epoch_steps: the graphs in an epoch, over all processes. Each process takes one in a step.
        order_seed: of the order of training.
    """

    def __init__(
        self, train: Sequence[Member], val: Sequence[Member], epoch_steps: int, order_seed: int = 0
    ) -> None:
        super().__init__()
        check_whole("epoch_steps", epoch_steps)
        if not (train and val):
            raise ConfigError(
                "training needs a graph to train on and one to validate on; formulas need solutions"
            )
        self.train, self.val, self.epoch_steps, self.order_seed = train, val, epoch_steps, order_seed

    def digest(self) -> str:
        """To notice when the data changes under a resumed run."""
        parts = [[member.graph.digest() for member in split] for split in (self.train, self.val)]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def train_dataloader(self) -> TrainingVisits:
        return TrainingVisits(self.train, self.epoch_steps, self.order_seed, *self._process())

    def val_dataloader(self) -> ValidationVisits:
        return ValidationVisits(self.val, *self._process())

    def _process(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
