"""A specialist's options: how they are stored and fitted, and what they do to the counter."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
from formulas import problem_of

from bpnn_lit import estimate
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import STAGES, answers
from bpnn_lit.counter.stage import Budget, Estimate, Stage, Status
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.counter.tuning import RANGES, Tuning
from bpnn_lit.domains import generators
from bpnn_lit.domains.family_data import FamilyData, Member
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.models import shipped
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.training.tuning_module import OptionSearch, best_sampler

STORED = json.loads((Path(__file__).parents[1] / "fixtures/tuning-1.json").read_text())
FORMULA = generators.random_ksat(np.random.default_rng(0), 50, 3.0)
GRID = generators.ising_grid(np.random.default_rng(0), 14, 0.5, 1.0, False)


def test_a_tuning_stored_in_format_1_sets_the_counters_options(tmp_path):
    base = load_model("cnf")
    save_model(path := tmp_path / "tuned", base.model, base.simplify, base.extras | STORED)
    tuned = {
        "twist_sweeps": 3,
        "twist_damping": 0.05,
        "shrinkage": 0.004,
        "split_floor": 0.03,
        "balance": 2.5,
    }
    assert checked_settings(path, tolerance=0.2).options == Options(
        tolerance=0.2, leader="SequentialMonteCarlo", **tuned
    )
    assert Tuning.from_extras(STORED).stored() == STORED["tuning"]


def test_a_tuning_with_no_growth_keeps_the_default():
    options = checked_settings(Path(__file__).parents[1] / "fixtures/run-tuning").options
    assert options.leader == "MiniBuckets" and options.growth == Options.growth


@pytest.mark.parametrize(
    "damage",
    [
        {"split_floor": 0},
        {"balance": "2"},
        {"shrinkage": math.nan},
        {"leader": 3},
        {"leader": "Ganak"},
        {"format_version": 2},
    ],
)
def test_a_damaged_tuning_is_refused(damage):
    with pytest.raises(FormatError, match="the model's tuning"):
        Tuning.from_extras({"tuning": STORED["tuning"] | damage})


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("leader", RANGES)
def test_estimates_are_right_at_the_ends_of_the_ranges(leader, end):
    options = Tuning(leader, {name: ends[end] for name, ends in RANGES[leader].items()}).applied(Options())
    graph = GRID if leader in ("MiniBuckets", "GibbsAnnealing") else FORMULA
    kind = next(kind for kind in STAGES if kind.__name__ == leader)
    stage = kind(Member(graph, 1.0).problem(shipped("cnf").proposal), options, np.random.default_rng(0))
    assert stage.run(Budget(1e8)).ln_z == pytest.approx(estimate(graph, method="exact").ln_z, abs=0.2)


def test_the_leader_has_most_of_the_early_work_and_a_rival_gets_its_turn():
    turns = []

    class Other(Stage):
        name = "fake"

        @classmethod
        def applies(cls, problem, options):
            return True

        def steps(self):
            for _ in itertools.count():
                turns.append(type(self).__name__)
                self.estimate = Estimate(Status.SAMPLED, 20.0, 0.5)
                yield 1e6

    stages = [Other, type("Leader", (Other,), {})]
    list(answers(problem_of(FORMULA), Options(leader="Leader"), Limits(Options.prior_life + 2e9), stages))
    late = turns[-2000:]  # Several rounds, since within one the stages run one after the other.
    assert turns[:200].count("Other") <= 60 and late.count("Other") >= 0.4 * len(late)


@pytest.mark.parametrize("precise_from", [0, Options.patience])
def test_a_leader_that_missed_a_mode_cannot_keep_a_rival_from_checking_it(precise_from):
    class Leader(Stage):
        name, ln_z = "fake", 15.0

        @classmethod
        def applies(cls, problem, options):
            return True

        def steps(self):
            for _ in itertools.count():
                self.estimate = Estimate(
                    Status.SAMPLED, self.ln_z, 0.01 if self.work >= precise_from else 0.2
                )
                yield 1e6

    class Rival(Leader):
        ln_z = 18.0

        def set_up_work(self):
            return 0.5 * Options.set_up_share * Options.patience

    for leader in ("", "Leader"):
        *_, last = answers(problem_of(FORMULA), Options(leader=leader), Limits(1e9), [Leader, Rival])
        assert last.ln_z == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize("claimed_error", [lambda noise: noise, lambda noise: 0.0], ids=["honest", "blind"])
def test_tuning_finds_the_best_sampler_and_the_option_that_matters(monkeypatch, claimed_error):
    def noisy_run(stage):
        """Sequential Monte Carlo is the most precise, and the more so the less it is damped."""
        noise = 3 * stage.options.twist_damping if isinstance(stage, SequentialMonteCarlo) else 1.5
        return Estimate(Status.SAMPLED, stage.rng.normal(20, noise), claimed_error(noise))

    monkeypatch.setattr("bpnn_lit.training.tuning_module.short_run", noisy_run)
    members = [Member(FORMULA, 1.0)] * 5
    leader = best_sampler(members, None, 0)
    assert leader == "SequentialMonteCarlo"
    module, data = OptionSearch({"leader": leader}), FamilyData(members, members, 150)
    before = module.validation_rmse(data)
    trainer = pl.Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(module, datamodule=data)
    tuning = Tuning.from_extras(module.as_extras(module.model.state_dict()))
    assert tuning.values["twist_damping"] < Options.twist_damping / 5
    assert trainer.callback_metrics["val_rmse"] < before / 5


def test_tuning_does_not_reward_runs_too_few_to_give_an_error(monkeypatch):
    def noisy_run(stage):
        """Faster growth is a little more precise, but past a point leaves no time to repeat a run."""
        noise, growth = 0.1 / stage.options.growth, stage.options.growth
        return Estimate(Status.SAMPLED, stage.rng.normal(20, noise), noise if growth < 1.8 else math.inf)

    monkeypatch.setattr("bpnn_lit.training.tuning_module.short_run", noisy_run)
    members, module = [Member(GRID, 1.0)], OptionSearch({"leader": "MiniBuckets"})
    trainer = pl.Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(module, datamodule=FamilyData(members, members, 150))
    assert Tuning.from_extras(module.as_extras(module.model.state_dict())).values["growth"] < 1.8
