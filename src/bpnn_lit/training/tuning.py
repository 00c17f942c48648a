"""Fit the counter's own options to a family, with no labels.

Every run of a sampler is unbiased, so the mean of all the runs on a formula stands in for its count. The
options have no gradient. They follow an evolution strategy (Salimans et al., 2017) on their logarithms.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Stage, Status
from bpnn_lit.counter.stages.importance_sampling import LearnedImportanceSampling
from bpnn_lit.counter.stages.population_annealing import PopulationAnnealing
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.counter.tuning import RANGES, Tuning
from bpnn_lit.domains.formula_data import FormulaData
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.training.proposal_module import short_run

_LEADERS: Sequence[type[Stage]] = (LearnedImportanceSampling, SequentialMonteCarlo, PopulationAnnealing)
_LN_LOW, _LN_HIGH = np.log(list(RANGES.values())).T
_PAIRS = 4  # Of opposite perturbations on each formula. The mean of eight runs is a fair reference.
_SPREAD = (
    0.2  # Of a perturbation, as a share of the option's range. A smaller one is lost in the runs' noise.
)
_RATE = 0.05  # In the same unit. The steps' noise then stays within about half of a perturbation.
_LEAST_ERROR = 0.02  # In nats. Below it, luck would count for as much as accuracy.
_REPEATS = 3  # Of each candidate for leader, on each validation formula.


def tune(network: ProposalNetwork, data: FormulaData, steps: int, seed: int) -> Tuning:
    """The options on `steps` of the training formulas, and then the leader on the validation ones."""
    rng = np.random.default_rng(seed)
    values = _fitted_values([Problem(solved.formula) for solved in data.train], steps, rng)
    options = Tuning(values).applied(Options())
    return Tuning(values, _leader([Problem(solved.formula, network) for solved in data.val], options, rng))


def _fitted_values(problems: Sequence[Problem], steps: int, rng: np.random.Generator) -> dict[str, float]:
    """The mean over the second half of the steps, which has far less noise than the last."""
    problems = [problem for problem in problems if _applies(SequentialMonteCarlo, problem)]
    defaults = {name: float(getattr(Options, name)) for name in RANGES}
    if not problems:
        return defaults
    path = [(np.log(list(defaults.values())) - _LN_LOW) / (_LN_HIGH - _LN_LOW)]
    for index in with_progress(rng.choice(len(problems), steps), "Tuning", steps):
        noises = rng.normal(size=(_PAIRS, len(RANGES)))
        noises = np.concatenate([noises, -noises])
        trials = [Tuning(_values(path[-1] + _SPREAD * noise)).applied(Options()) for noise in noises]
        losses = _losses([_ln_z(SequentialMonteCarlo, problems[index], trial, rng) for trial in trials])
        path.append((path[-1] - _RATE * losses @ noises / len(noises)).clip(0, 1))
    return _values(np.mean(path[len(path) // 2 :], 0))


def _values(places: NDArray[np.float64]) -> dict[str, float]:
    """From 0 at the low end of each range to 1 at the high end."""
    values = np.exp(_LN_LOW + places * (_LN_HIGH - _LN_LOW))
    return {name: float(np.clip(value, *RANGES[name])) for name, value in zip(RANGES, values, strict=True)}


def _leader(problems: Sequence[Problem], options: Options, rng: np.random.Generator) -> str:
    totals = np.zeros(len(_LEADERS))
    for problem in problems:
        runs = [_ln_z(kind, problem, options, rng) for kind in _LEADERS for _ in range(_REPEATS)]
        totals += _losses(runs).reshape(len(_LEADERS), _REPEATS).mean(1)
    return _LEADERS[int(totals.argmin())].__name__


def _applies(kind: type[Stage], problem: Problem) -> bool:
    return (kind.takes_projection or problem.reduced.shown is None) and kind.applies(problem, Options())


def _ln_z(kind: type[Stage], problem: Problem, options: Options, rng: np.random.Generator) -> float:
    """-inf if the stage has no unbiased estimate to show for its work."""
    if not _applies(kind, problem):
        return -math.inf
    estimate = short_run(kind(problem, options, rng))
    return estimate.ln_z if estimate.status in (Status.SAMPLED, Status.EXACT) else -math.inf


def _losses(ln_estimates: Sequence[float]) -> NDArray[np.float64]:
    """ln of each one's distance from their mean. It is capped, so that no one formula decides."""
    ln_mean = np.logaddexp.reduce(ln_estimates) - math.log(len(ln_estimates))
    if ln_mean == -math.inf:
        return np.zeros(len(ln_estimates))
    return np.log(np.abs(np.subtract(ln_estimates, ln_mean)).clip(_LEAST_ERROR, Options.overshoot))
