"""Fitting the stages' own options to a family, with no labels, as a LightningModule.

Every run of a sampler is unbiased, so the mean of all the runs on a graph stands in for its Z. An exact
search is judged by its work, as in Neuro# (Vaezipoor et al., 2021). The options have no gradient. They follow
an evolution strategy (Salimans et al., 2017) on their logarithms.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torchmetrics import MeanMetric

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.schedule import STAGES
from bpnn_lit.counter.stage import Estimate, Stage, Status
from bpnn_lit.counter.tuning import FINISHERS, RANGES, Tuning, ranges_of
from bpnn_lit.domains.family_data import FamilyData, Member, ValidationVisits, Visit
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.training.part_module import PartModule
from bpnn_lit.training.proposal_module import short_run

Network = ProposalNetwork | GuideNetwork
_PAIRS = 4  # Of opposite perturbations on each graph. The mean of eight runs is a fair reference.
_SPREAD = 0.2  # Of a perturbation, as a share of the option's range. A smaller one is lost in the noise.
_RATE = 15.0  # Times `lr`, so that a few dozen steps can cross a range.
_NEGLIGIBLE = 1e-3  # In nats. A run that happens to be exact is not to outweigh all the other steps.
_REPEATS = 3  # Of a sampler on each validation graph.
_LONGEST_SEARCH = 2e8  # In ticks. A family whose small members need more is better sampled.


def best_sampler(members: Sequence[Member], network: Network | None, seed: int) -> str:
    """Of those in `RANGES`, by squared errors, since the hardest members are the most like larger ones."""
    rng, totals = np.random.default_rng(seed), np.zeros(len(RANGES))
    for member in with_progress(members, "Trying the samplers", len(members)):
        problem = member.problem(network)
        runs = np.array(
            [[_estimate(name, problem, Options(), rng).ln_z for _ in range(_REPEATS)] for name in RANGES]
        )
        # Poor samplers are too low, and would drag down a mean of all the runs.
        if (best := np.median(runs, 1).max()) > -math.inf:
            lowest = runs.clip(best - Options.overshoot)
            totals += lowest.var(1, ddof=1) + (best - np.median(lowest, 1)) ** 2
    return list(RANGES)[int(totals.argmin())]


def best_finisher(members: Sequence[Member]) -> str:
    """Of those in `FINISHERS`, the one with the least work in all; "" unless it finishes most members."""
    problems = (member.problem() for member in with_progress(members, "Trying the searches", len(members)))
    works = np.array([[_work(name, problem, Options()) for name in FINISHERS] for problem in problems])
    best = int(works.sum(0).argmin())
    return list(FINISHERS)[best] if np.mean(works[:, best] < _LONGEST_SEARCH) > 0.5 else ""


class TrainableOptions(nn.Module):
    """`places` go from 0 at the low end of each option's range to 1 at the high end."""

    def __init__(self, leader: str, fixed: Sequence[str] = (), finisher: str = "") -> None:
        super().__init__()
        self._leader, self._finisher = leader, finisher
        self._ranges = {name: ends for name, ends in ranges_of(leader, finisher).items() if name not in fixed}
        self.is_the_leaders = torch.tensor([name in RANGES[leader] for name in self._ranges])
        self._ln_low, self._ln_high = np.log(list(self._ranges.values())).T
        ln_defaults = np.log([getattr(Options, name) for name in self._ranges])
        places = (ln_defaults - self._ln_low) / (self._ln_high - self._ln_low)
        self.places = nn.Parameter(torch.from_numpy(places).float())

    def tuning(self, places: Tensor) -> Tuning:
        values = np.exp(self._ln_low + places.numpy(force=True) * (self._ln_high - self._ln_low))
        named = zip(self._ranges.items(), values, strict=True)
        clipped = {name: float(np.clip(value, *ends)) for (name, ends), value in named}
        return Tuning(self._leader, clipped, self._finisher)


class OptionSearch(PartModule):
    """Fitted on a `FamilyData`. Logs `train_loss`, a short run's mean error, and `val_rmse`.

    Args:
        model: has the `leader`, one of `RANGES`, and may have a `finisher`, one of `FINISHERS`. Any
            `OPTIONAL` options in its list `fixed` are not fitted.
        network: the proposal or the guide, for a leader that reads one.
    """

    model: TrainableOptions

    def __init__(
        self,
        model: Mapping[str, Any],
        network: Network | None = None,
        lr: float = 2e-3,
        weight_decay: float = 0.0,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(ignore="network")
        self.optimizer_settings()
        self.model, self._network = TrainableOptions(**model), network
        self.train_loss, self.val_variance = MeanMetric(), MeanMetric()

    def parameter_groups(self, lr: float) -> list[dict[str, Any]]:
        return [{"params": [self.model.places], "lr": _RATE * lr, "weight_decay": 0.0}]

    def validation_rmse(self, data: FamilyData) -> float:
        return math.sqrt(statistics.fmean(map(self._variance, ValidationVisits(data.val, 0, 1))))

    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        return {"tuning": self.model.tuning(weights["places"]).stored()}

    def training_step(self, batch: Visit, batch_idx: int) -> Tensor:
        places = self.model.places
        places.data.clamp_(0, 1)
        noises = torch.from_numpy(batch.rng.normal(size=(_PAIRS, len(places)))).float()
        noises = torch.cat([noises, -noises])
        tried, is_the_leaders = places + _SPREAD * noises, self.model.is_the_leaders
        errors = torch.from_numpy(_errors(self._runs(batch, tried))).float()
        self.train_loss.update(errors.mean())
        # In logarithms, an easy member says as much as a hard one.
        slopes = errors.log() @ noises
        if not is_the_leaders.all():
            slopes = torch.where(is_the_leaders, slopes, self._works(batch, tried).log() @ noises)
        return places @ slopes / len(noises)

    def on_train_epoch_end(self) -> None:
        self.log("train_loss", self.train_loss)

    def on_validation_epoch_start(self) -> None:
        self.val_variance.reset()

    def validation_step(self, batch: Visit, batch_idx: int) -> None:
        self.val_variance.update(*((self._variance(batch), 1.0) if batch.member else (0.0, 0.0)))

    def on_validation_epoch_end(self) -> None:
        self.log("val_rmse", self.val_variance.compute().sqrt(), prog_bar=True)

    def _variance(self, visit: Visit) -> float:
        """Of independent short runs. It is capped, so that one graph does not hide all the others."""
        runs = [run.ln_z for run in self._runs(visit, self.model.places.expand(_REPEATS, -1))]
        most = Options.overshoot**2
        return min(statistics.variance(runs), most) if min(runs) > -math.inf else most

    def _runs(self, visit: Visit, places: Tensor) -> list[Estimate]:
        assert visit.member is not None
        problem, tunings = visit.member.problem(self._network), map(self.model.tuning, places)
        return [_estimate(each.leader, problem, each.applied(Options()), visit.rng) for each in tunings]

    def _works(self, visit: Visit, places: Tensor) -> Tensor:
        """The finisher's, over their least. Rounding then cannot tell equal ones apart."""
        assert visit.member is not None
        problem, tunings = visit.member.problem(), map(self.model.tuning, places)
        works = torch.tensor([_work(each.finisher, problem, each.applied(Options())) for each in tunings])
        return works / works.min()


def _kind(name: str) -> type[Stage]:
    return next(kind for kind in STAGES if kind.__name__ == name)


def _work(name: str, problem: Problem, options: Options) -> float:
    """The ticks that an exact stage needs, up to `_LONGEST_SEARCH`."""
    if not (kind := _kind(name)).takes(problem, options):
        return _LONGEST_SEARCH
    stage = kind(problem, options, np.random.default_rng(0))
    is_done = stage.run_alone(_LONGEST_SEARCH).status is Status.EXACT
    return min(stage.work, _LONGEST_SEARCH) if is_done else _LONGEST_SEARCH


def _estimate(name: str, problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    """Its ln Z is -inf if the stage has no unbiased estimate to show for its work."""
    kind = _kind(name)
    estimate = short_run(kind(problem, options, rng)) if kind.takes(problem, options) else Estimate()
    return estimate if estimate.status in (Status.SAMPLED, Status.EXACT) else Estimate(ln_z=-math.inf)


def _errors(estimates: Sequence[Estimate]) -> NDArray[np.float64]:
    """Each one's distance from the mean of those that found anything, with its own error. Capped, as above.

    The distance is one noisy draw, and the own error is steady but blind to a missed mode.
    """
    ln_z, own = np.transpose([(estimate.ln_z, estimate.error) for estimate in estimates])
    if not len(found := ln_z[ln_z > -math.inf]):
        return np.full(len(ln_z), Options.overshoot)
    ln_mean = np.logaddexp.reduce(found) - math.log(len(found))
    return np.hypot(ln_z - ln_mean, own).clip(_NEGLIGIBLE, Options.overshoot)
