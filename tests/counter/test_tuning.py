"""A specialist's options: how they are stored and fitted, and what they do to the counter."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from bpnn_lit.training.tuning import tune
from formulas import problem_of

from bpnn_lit import estimate
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import answers
from bpnn_lit.counter.stage import Budget, Estimate, Stage, Status
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.counter.tuning import RANGES, Tuning
from bpnn_lit.domains import generators
from bpnn_lit.domains.family_data import FamilyData, Member
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.nn import load_model, save_model

STORED = json.loads((Path(__file__).parents[1] / "fixtures/tuning-1.json").read_text())
FORMULA = generators.random_ksat(np.random.default_rng(0), 50, 3.0)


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


@pytest.mark.parametrize(
    "damage",
    [{"split_floor": 0}, {"balance": "2"}, {"shrinkage": math.nan}, {"leader": 3}, {"format_version": 2}],
)
def test_a_damaged_tuning_is_refused(damage):
    with pytest.raises(FormatError, match="the model's tuning"):
        Tuning.from_extras({"tuning": STORED["tuning"] | damage})


@pytest.mark.parametrize("end", [0, 1])
def test_estimates_are_right_at_the_ends_of_the_ranges(end):
    options = Tuning({name: ends[end] for name, ends in RANGES.items()}).applied(Options())
    found = SequentialMonteCarlo(problem_of(FORMULA), options, np.random.default_rng(0)).run(Budget(1e8))
    assert found.ln_z == pytest.approx(estimate(FORMULA, method="exact").ln_z, abs=0.2)


@pytest.mark.parametrize(("status", "alone"), [(Status.SAMPLED, 2e8), (Status.UNKNOWN, 1e8)])
def test_the_leader_runs_alone_at_first_and_not_for_long_if_it_finds_nothing(status, alone):
    turns = []

    class Other(Stage):
        name = "fake"

        @classmethod
        def applies(cls, problem, options):
            return True

        def steps(self):
            for _ in itertools.count():
                turns.append(type(self).__name__)
                self.estimate = Estimate(status, 20.0, 0.5)
                yield 1e6

    stages = [Other, type("Leader", (Other,), {})]
    rounds = answers(problem_of(FORMULA), Options(leader="Leader"), Limits(1e9), stages)
    worked_alone = max(1e6 * len(turns) for _ in rounds if "Other" not in turns)
    assert alone <= worked_alone <= (1 + Options.round_growth) * alone + 1e6


def test_tuning_finds_the_option_that_matters_and_the_best_sampler(monkeypatch):
    def noisy_run(stage):
        """Sequential Monte Carlo is the most precise, and the more so the less it is damped."""
        noise = 3 * stage.options.twist_damping if isinstance(stage, SequentialMonteCarlo) else 1.5
        return Estimate(Status.SAMPLED, stage.rng.normal(20, noise))

    monkeypatch.setattr("bpnn_lit.training.tuning.short_run", noisy_run)
    formulas = [Member(FORMULA, 1.0, None)] * 5
    tuning = tune(None, FamilyData(formulas, formulas, 1), 150, 0)
    assert tuning.leader == "SequentialMonteCarlo"
    assert tuning.values["twist_damping"] < Options.twist_damping / 5
