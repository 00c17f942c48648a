"""The selector of stages: its features, its races, its file, and its effect on the schedule."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from formulas import problem_of

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.counter.features import FEATURES, features_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.priors import priors_of
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.racing import has_winner, needs, race, verdict
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import STAGES, answers
from bpnn_lit.counter.stage import Estimate, Stage, Status
from bpnn_lit.domains import generators
from bpnn_lit.domains.hard_sources import HARD
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.counting import prepared
from bpnn_lit.estimation.models import shipped
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.nn import load_model, save_model
from bpnn_lit.nn.selector import Selector

# One member of width 1, whose logits are ln 3 times the first feature for "Second", and 0 for "First".
STORED = json.loads((Path(__file__).parents[1] / "fixtures/selector-1.json").read_text())
FORMULA = generators.random_ksat(np.random.default_rng(0), 50, 3.0)


def fake(name, estimate_after, turns):
    def steps(self):
        for step in itertools.count(1):
            turns.append(name)
            self.estimate = estimate_after(step * 1e6)
            yield 1e6

    return type(name, (Stage,), {"name": "fake", "applies": classmethod(lambda *_: True), "steps": steps})


def test_a_selector_stored_in_format_1_gives_the_same_shares(tmp_path):
    base = load_model("cnf")
    save_model(path := tmp_path / "chosen", base.model, base.simplify, base.extras | STORED)
    selector, features = checked_settings(path).selector, features_of(problem_of(FORMULA))
    assert selector.shares(features, ["First", "Second", "New"]) == pytest.approx(
        {"First": 0.25, "Second": 0.75}
    )
    assert selector.shares(features, ["First"]) == {"First": 1.0} and selector.shares(features, ["New"]) == {}


@pytest.mark.parametrize(
    "damage",
    [
        {"stages": "First"},
        {"stages": ["First"]},
        {"mean": [0.0]},
        {"out": [[[0, math.nan]]]},
        {"format_version": 2},
    ],
)
def test_a_damaged_selector_is_refused(damage):
    with pytest.raises(FormatError, match="the model's"):
        Selector.from_extras({"selector": STORED["selector"] | damage}, FEATURES)


@pytest.mark.parametrize("family", HARD)
def test_every_family_has_finite_features(family):
    problems = (
        next(prepared(HARD[family](np.random.default_rng(seed)), checked_settings(effort=1e-4)))
        for seed in range(20)
    )
    features = features_of(next(problem for problem in problems if isinstance(problem, Problem)))
    assert features.shape == (FEATURES,) and np.isfinite(features).all()


def test_features_do_not_depend_on_the_signs_of_the_variables():
    rng = np.random.default_rng(0)
    clauses = np.array([rng.choice(60, 3, replace=False) + 1 for _ in range(200)]) * rng.choice(
        [-1, 1], (200, 3)
    )
    flipped = clauses * rng.choice([-1, 1], 61)[np.abs(clauses)]
    first, second = (
        features_of(problem_of(FactorGraph.from_clauses(c.tolist()))) for c in (clauses, flipped)
    )
    assert first == pytest.approx(second)


def test_a_race_measures_when_each_stage_is_right_and_not_when_it_is_sure():
    stages = [
        fake("Quick", lambda work: Estimate(Status.SAMPLED, 20.0, 0.05 * math.sqrt(2e7 / work)), []),
        fake("Late", lambda work: Estimate.exact(20.0) if work >= 3e7 else Estimate(), []),
        fake("SureAndLow", lambda work: Estimate(Status.SAMPLED, 15.0, 0.01), []),
        fake("Silent", lambda work: Estimate(), []),
    ]
    laps = race(problem_of(FORMULA), stages, Options(), 1e9, seed=0)
    needed = needs(laps, Options())
    assert verdict(laps, Options()).ln_z == 20.0
    assert needed["Quick"] == pytest.approx(5e6) and needed["Late"] == pytest.approx(3e7)
    assert needed["SureAndLow"] > 1e9 and needed["Silent"] == math.inf


@pytest.mark.parametrize(
    ("rival", "is_won"),
    [
        (Estimate(), False),
        (Estimate(Status.SAMPLED, 18.5, 3.0), False),
        (Estimate(Status.SAMPLED, 18.5, 0.3), True),
        (Estimate(Status.SAMPLED, 40.0, 3.0), True),
    ],
)
def test_listing_does_not_win_a_race_whose_verdict_is_no_more_than_a_bound(rival, is_won):
    stages = [
        fake("Lister", lambda work: Estimate(ln_lower=math.log(work + 1)), []),
        fake("Rival", lambda work: rival, []),
    ]
    assert has_winner(race(problem_of(FORMULA), stages, Options(), 1e8, seed=0), Options()) == is_won


@pytest.mark.parametrize("is_slow_to_start", [False, True])
def test_a_stage_that_is_slow_to_start_stays_in_a_race_though_it_is_silent_in_the_heats(is_slow_to_start):
    late = fake("Late", lambda work: Estimate.exact(20.0) if work >= 4e7 else Estimate(), [])
    late.is_slow_to_start = is_slow_to_start
    rough = [fake(f"Rough{n}", lambda work: Estimate(Status.SAMPLED, 19.5, 0.9), []) for n in range(3)]
    laps = race(problem_of(FORMULA), [*rough, late], Options(), 1e8, seed=0)
    assert (verdict(laps, Options()).status is Status.EXACT) == is_slow_to_start


def test_a_race_of_the_real_stages_finds_the_count():
    laps = race(problem_of(FORMULA), STAGES, Options(), 2e8, seed=0)
    assert verdict(laps, Options()).ln_z == pytest.approx(estimate(FORMULA, method="exact").ln_z, abs=0.15)


def test_a_wrong_selector_costs_time_and_not_the_answer():
    turns, sure = [], STORED["selector"] | {"out": [[[0.0, 30.0]]]}
    stages = [
        fake("First", lambda work: Estimate.exact(20.0) if work >= 5e7 else Estimate(), turns),
        fake("Second", lambda work: Estimate(Status.SAMPLED, 15.0, 0.5), turns),
    ]
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras({"selector": sure}, FEATURES))
    *_, answer = answers(problem, Options(), Limits(Options.work), stages)
    assert turns[:100].count("Second") >= 95 and (answer.status, answer.ln_z) == (Status.EXACT, 20.0)


@pytest.mark.parametrize("speaks", [True, False])
def test_a_slight_favourite_has_the_early_work_unless_it_stays_silent(speaks):
    turns, rough = [], Estimate(Status.SAMPLED, 20.0, 2.0)
    stages = [
        fake("First", lambda work: replace(rough, ln_z=19.0), turns),
        fake("Second", lambda work: rough if speaks else Estimate(), turns),
    ]
    slight = STORED["selector"] | {"out": [[[0.0, 0.0]]], "out_bias": [[[0.0, 0.5]]]}
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras({"selector": slight}, FEATURES))
    shares = []
    for options in (Options(), Options(greed=1.0)):
        turns.clear()
        list(answers(problem, options, Limits(3e8), stages))
        shares.append(turns.count("Second" if speaks else "First") / len(turns))
    assert shares[0] > max(shares[1], 0.8)


@pytest.mark.parametrize("is_slow_to_start", [False, True])
def test_a_favourite_that_is_slow_to_start_may_stay_silent_for_longer(is_slow_to_start):
    turns = []
    stages = [fake(name, lambda work: Estimate(), turns) for name in ("First", "Second")]
    stages[1].is_slow_to_start = is_slow_to_start
    clear = STORED["selector"] | {"out": [[[0.0, 0.0]]], "out_bias": [[[0.0, 1.0]]]}
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras({"selector": clear}, FEATURES))
    list(answers(problem, Options(), Limits(1.5e8), stages))
    assert (turns.count("Second") > 0.85 * len(turns)) == is_slow_to_start


@pytest.mark.parametrize(
    ("set_ups", "work", "leader"),
    [
        ((5e7, 1e8), 3e8, "Second"),
        ((5e7, 2e8), 3e8, "First"),
        ((5e7, 1.5e9), 3e9, "First"),
        ((5e7, 1.5e9), 1e10, "First"),
        ((8e8, 1.5e9), 1e10, "Second"),
    ],
)
def test_a_favourite_that_is_too_slow_to_set_up_leaves_the_lead_to_the_next(set_ups, work, leader):
    turns = []
    stages = [
        fake(name, lambda work: Estimate(Status.SAMPLED, 20.0, 2.0), turns) for name in ("First", "Second")
    ]
    for stage, set_up in zip(stages, set_ups, strict=True):
        stage.is_random, stage.set_up_work = True, lambda self, set_up=set_up: set_up
    stages.append(fake("Unknown", lambda work: Estimate(), turns))
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras(STORED, FEATURES))
    list(itertools.islice(answers(problem, Options(), Limits(work), stages), 12))
    assert turns.count(leader) > 0.6 * len(turns)


def test_a_stage_that_the_selector_does_not_know_is_heard_within_a_short_limit():
    stages = [
        fake("First", lambda work: Estimate(), []),
        fake("Second", lambda work: Estimate(), []),
        fake("Guess", lambda work: Estimate(Status.HEURISTIC, 20.0), []),
    ]
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras(STORED, FEATURES))
    *_, answer = answers(problem, Options(), Limits(5e7), stages)
    assert (answer.status, answer.ln_z) == (Status.HEURISTIC, 20.0)


@pytest.mark.parametrize("is_sampler", [True, False])
def test_a_leader_takes_the_place_of_a_favoured_sampler_but_not_of_an_exact_stage(is_sampler):
    stages = [fake(name, lambda work: Estimate(), []) for name in ("First", "Second")]
    stages[0].is_random, stages[1].is_random = True, is_sampler
    problem = replace(problem_of(FORMULA), selector=Selector.from_extras(STORED, FEATURES))
    options = Options(leader="First", least_prior=0.0)
    priors = priors_of(problem, [kind(problem, options, None) for kind in stages], options)
    second = 0.375 if is_sampler else 0.75
    assert priors == pytest.approx({"First": 1 - second, "Second": second})


def test_the_shipped_selector_tells_a_random_formula_from_a_lattice():
    rng = np.random.default_rng(12345)
    shares = []
    for graph in (generators.random_ksat(rng, 200, 4.0), generators.ising_grid(rng, 40, 0.5, 3.0, False)):
        problem = next(prepared(graph, checked_settings()))
        names = [kind.__name__ for kind in STAGES if kind.takes(problem, Options())]
        shares.append(shipped("cnf").selector.shares(features_of(problem), names))
    random, lattice = shares
    assert random["SequentialMonteCarlo"] + random["PopulationAnnealing"] > 0.6
    assert random["MiniBuckets"] < 0.05 and lattice["MiniBuckets"] > 0.6


def test_a_tight_tolerance_turns_the_shipped_selector_to_an_exact_search():
    graph = generators.random_ksat(np.random.default_rng(0), 150, 4.0)
    problem = next(prepared(graph, checked_settings()))

    def priors(tolerance):
        options = Options(tolerance=tolerance)
        stages = [kind(problem, options, None) for kind in STAGES if kind.takes(problem, options)]
        return priors_of(problem, stages, options)

    assert priors(1.0) == priors(Options.tolerance)
    favourites = [max(found := priors(tolerance), key=found.get) for tolerance in (0.1, 0.01, 0.0)]
    assert favourites == ["PopulationAnnealing", "ComponentCaching", "ComponentCaching"]
