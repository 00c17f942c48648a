"""The exact search that a specialist puts first: how it is chosen, fitted and stored, and when it yields."""

import json
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
from formulas import problem_of

from bpnn_lit.counter import schedule
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.stage import Budget, Estimate, Status
from bpnn_lit.counter.stages.component_caching import ComponentCaching
from bpnn_lit.counter.tuning import Tuning
from bpnn_lit.domains import generators
from bpnn_lit.domains.family_data import FamilyData, Member
from bpnn_lit.errors import FormatError
from bpnn_lit.solvers import ganak
from bpnn_lit.training.tuning_module import OptionSearch, best_finisher

STORED = json.loads((Path(__file__).parents[1] / "fixtures/tuning-1-finisher.json").read_text())
LEADER = "PopulationAnnealing"


def formulas(count, variables, ratio):
    rng = np.random.default_rng(variables)
    return [generators.random_ksat(rng, variables, ratio) for _ in range(count)]


def counted(graph, work, monkeypatch, **options):
    """The last answer, and what each stage was charged."""
    costs, combine = {}, schedule.combine

    def noting(reports, *rest):
        costs.update({report.technique: report.cost for report in reports})
        return combine(reports, *rest)

    monkeypatch.setattr(schedule, "combine", noting)
    options = Options(tolerance=0, leader=LEADER, **options)
    *_, answer = schedule.answers(problem_of(graph), options, Limits(work))
    return answer, costs


def test_a_stored_finisher_sets_the_counters_options():
    tuning = Tuning.from_extras(STORED)
    options = tuning.applied(Options())
    assert (options.finisher, options.shortened_score, options.fewest_temperatures) == (
        "ComponentCaching",
        1.5,
        80,
    )
    assert tuning.stored() == STORED["tuning"]


@pytest.mark.parametrize(
    "damage", [{"finisher": "Ganak"}, {"finisher": None}, {"finisher": []}, {"pair_score": -1}]
)
def test_a_damaged_one_is_refused(damage):
    with pytest.raises(FormatError, match="the model's tuning is damaged"):
        Tuning.from_extras({"tuning": STORED["tuning"] | damage})


def test_it_finishes_what_the_leader_alone_would_only_estimate(monkeypatch):
    for graph in formulas(3, 130, 4.0):
        answer, _ = counted(graph, 1e8, monkeypatch, finisher="ComponentCaching")
        assert (answer.status, answer.ln_z) == (Status.EXACT, pytest.approx(ganak.count(graph)))
    assert counted(graph, 1e8, monkeypatch)[0].status is Status.SAMPLED


def test_it_hands_over_to_the_leader_on_a_member_that_is_too_hard(monkeypatch):
    for graph in formulas(3, 200, 3.3):
        answer, costs = counted(graph, 2e8, monkeypatch, finisher="ComponentCaching")
        assert answer.status is Status.SAMPLED and costs["ComponentCaching"] < 0.15 * costs[LEADER]


def test_a_search_that_runs_out_of_work_leaves_an_estimate_and_not_only_a_bound(monkeypatch):
    for graph in formulas(3, 150, 3.5):
        rough, _ = counted(graph, 1.2e7, monkeypatch, finisher="ComponentCaching")
        settled, _ = counted(graph, 2e8, monkeypatch)
        assert rough.ln_z == pytest.approx(settled.ln_z, abs=3)


def test_a_search_that_expects_to_be_late_gives_way_though_there_is_a_guess():
    class Late(ComponentCaching):
        technique = "ComponentCaching"

        def steps(self):
            while True:
                self.estimate = Estimate(Status.HEURISTIC, 40.0, work_to_finish=3e7)
                yield 1e6

    stages = [Late, next(kind for kind in schedule.STAGES if kind.__name__ == LEADER)]
    options = Options(tolerance=0, leader=LEADER, finisher="ComponentCaching", finisher_share=0.95)
    *_, answer = schedule.answers(problem_of(*formulas(1, 150, 3.5)), options, Limits(6e7), stages)
    assert answer.status is Status.SAMPLED and answer.sources[0].cost > 1.5e7


def test_a_family_gets_one_only_if_it_finishes_most_members():
    easy, hard = ([Member(graph, 1.0) for graph in formulas(2, *shape)] for shape in ((100, 4.0), (200, 3.0)))
    grid = Member(generators.ising_grid(np.random.default_rng(0), 14, 0.5, 1.0, False), 1.0)
    assert best_finisher([*easy, hard[0]]) == "ComponentCaching"
    assert best_finisher([easy[0], *hard]) == best_finisher([grid]) == ""


def test_branching_that_is_fitted_on_small_members_saves_work_on_larger_ones(monkeypatch):
    def work(options):
        stages = [ComponentCaching(problem_of(graph), options, np.random.default_rng(0)) for graph in larger]
        assert all(stage.run(Budget(1e10)).status is Status.EXACT for stage in stages)
        return sum(stage.work for stage in stages)

    monkeypatch.setattr(
        "bpnn_lit.training.tuning_module.short_run", lambda stage: Estimate(Status.SAMPLED, 1.0, 0.1)
    )
    members, larger = [Member(graph, 1.0) for graph in formulas(20, 42, 2.5)], formulas(6, 58, 2.5)
    module = OptionSearch({"leader": LEADER, "finisher": "ComponentCaching"})
    trainer = pl.Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(module, datamodule=FamilyData(members, members[:1], 100))
    tuning = Tuning.from_extras(module.as_extras(module.model.state_dict()))
    assert work(tuning.applied(Options())) < 0.8 * work(Options())
