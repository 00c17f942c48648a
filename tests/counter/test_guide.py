"""The mini-buckets' learned guide, against enumeration and finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from table_stages import dense_tables, ln_joint, ln_total, problem_of

from bpnn_lit import FactorGraph
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import answers
from bpnn_lit.counter.stage import Budget, finished
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets
from bpnn_lit.counter.stages.mini_buckets.elimination import eliminate
from bpnn_lit.counter.stages.mini_buckets.exponents import Exponents
from bpnn_lit.counter.stages.mini_buckets.likelihood import loss_of
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.counter.stages.mini_buckets.products import Tables
from bpnn_lit.domains import generators
from bpnn_lit.domains.family_data import FamilyData, Member
from bpnn_lit.errors import FormatError
from bpnn_lit.nn import build
from bpnn_lit.nn.guide import EXPONENTS, GuideNetwork
from bpnn_lit.nn.trainable_guide import TrainableGuide
from bpnn_lit.training import GuideLikelihood

SMALL_BUCKETS = {"first_bucket": 24, "largest_bucket": 24}


def random_guide(spread=0.3, **more):
    network = GuideNetwork.untrained(rng := np.random.default_rng(0), units=6)
    return replace(network, out=rng.normal(0, spread, network.out.shape), **more)


def partition_of(graph, cap=24):
    return finished(partition(graph, np.arange(graph.num_variables, dtype=np.int32), cap))


def possible_states(graph):
    return np.argwhere(ln_joint(graph) > -np.inf).astype(np.int32)


@pytest.mark.parametrize(("zeros", "scale"), [(0.0, 1.0), (0.05, 1.0), (0.05, 3.0)])
@pytest.mark.parametrize("trust", [0.0, 0.8])
def test_a_beam_with_room_for_everything_is_exact_whatever_guides_it(zeros, scale, trust):
    guide = random_guide(trust=trust, bpnn=build("bpnn_d", head="bethe") if trust else None)
    for seed in range(3):
        graph = dense_tables(seed, zeros=zeros, scale=scale)
        options = Options(first_beam=8000, **SMALL_BUCKETS)
        stage = MiniBuckets(problem_of(graph, guide=guide), options, np.random.default_rng(0))
        run = finished(stage.run_once(1.0))
        assert run.is_exact and run.ln_z == pytest.approx(ln_total(graph), abs=1e-10)
        assert run.ln_z < stage.estimate.ln_upper < math.inf


def test_narrow_beams_are_unbiased():
    graph = dense_tables(1, zeros=0.03, scale=0.5)
    problem = problem_of(graph, guide=random_guide(0.1, trust=0.5, bpnn=build("bpnn_d", head="bethe")))
    stage = MiniBuckets(problem, Options(first_beam=3, **SMALL_BUCKETS), np.random.default_rng(0))
    ratios = np.exp([finished(stage.run_once(1.0)).ln_z - ln_total(graph) for _ in range(2500)])
    assert 0.1 < ratios.std() < 1.5 and abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios))


def test_large_first_buckets_give_way_to_a_short_limit():
    problem = problem_of(generators.ising_grid(np.random.default_rng(0), 24), guide=random_guide(0.0))
    stage = MiniBuckets(problem, Options(first_bucket=8192), np.random.default_rng(0))
    assert math.isfinite(stage.run(Budget(1e7, horizon=1e7)).ln_z)


def test_a_leader_with_large_first_buckets_answers_within_a_short_limit():
    problem = problem_of(generators.ising_grid(np.random.default_rng(0), 24), guide=random_guide(0.0))
    *_, answer = answers(problem, Options(first_bucket=8192, leader="MiniBuckets"), Limits(work=1e7))
    assert answer.sources[0].technique == "MiniBuckets" and answer.sources[0].cost < 1.5e7


def test_the_loss_is_that_of_a_distribution_and_least_for_the_true_one():
    graph = dense_tables(0, sizes=(2, 3, 2, 2, 3, 2))
    states, joint = possible_states(graph), ln_joint(graph).ravel()

    def ln_chances(cap):
        found = partition_of(graph, cap)
        return -np.array(
            [loss_of(graph, found, graph.ln_tables, random_guide(), s[None]).nats for s in states]
        )

    assert np.exp(ln_chances(12)).sum() == pytest.approx(1)
    assert np.abs(ln_chances(12) - joint + ln_total(graph)).max() > 0.1
    np.testing.assert_allclose(ln_chances(1000), joint - ln_total(graph), atol=1e-9)


@pytest.mark.parametrize("zeros", [0.0, 0.05])
def test_the_slopes_are_those_of_finite_differences(zeros):
    graph, rng, step = dense_tables(2, zeros=zeros), np.random.default_rng(0), 1e-5
    found, states, blind = partition_of(graph), rng.choice(possible_states(graph), 5), random_guide()
    blind.hidden[:-1] = 0  # The slopes take the inputs to be constants.

    def loss(network=blind, ln_tables=graph.ln_tables):
        return loss_of(graph, found, ln_tables, network, states)

    for move in step * rng.normal(size=(3, len(graph.ln_tables))):
        change = loss(ln_tables=graph.ln_tables + move).nats - loss(ln_tables=graph.ln_tables - move).nats
        assert loss().of_tables @ move == pytest.approx(change / 2, rel=1e-4)
    model = TrainableGuide(blind)
    model(loss().inputs).backward(torch.from_numpy(loss().of_exponents))
    for column in range(EXPONENTS):
        move = np.zeros_like(blind.out)
        move[-1, column] = step
        up, down = (loss(replace(blind, out=blind.out + sign * move)).nats for sign in (1, -1))
        assert abs(up - down) > 1e-8
        assert model.out.grad[-1, column].item() == pytest.approx((up - down) / 2 / step, rel=1e-4)


def test_training_sees_the_exponents_that_counting_uses():
    graph, network = dense_tables(0, zeros=0.05), random_guide()
    exponents = Exponents.of(found := partition_of(graph), network)
    finished(eliminate(graph, found, Tables.of(found, graph.ln_tables), exponents, 1e9))
    is_split = np.repeat(np.diff(found.firsts) > 1, np.diff(found.firsts))
    in_torch = TrainableGuide(network)(exponents.inputs[is_split]).exp().detach().numpy()
    np.testing.assert_allclose(exponents.values[is_split], in_torch)
    assert in_torch.std(axis=0).min() > 0.01


def test_training_makes_narrow_beams_more_accurate_on_new_spin_glasses(tmp_path):
    rng = np.random.default_rng(0)
    members = [Member(generators.ising_grid(rng, 16, 0.5, 3.0, False), 1.0) for _ in range(30)]
    data, module = FamilyData(members[:10], members[10:], 300), GuideLikelihood(GuideNetwork.untrained(rng))
    before, plain = module.validation_rmse(data), module.rmse_of(None, data)
    trainer = Trainer(
        accelerator="cpu", max_epochs=1, gradient_clip_val=1, default_root_dir=tmp_path, logger=False
    )
    trainer.fit(module, datamodule=data)
    loaded = GuideLikelihood.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert loaded.validation_rmse(data) == pytest.approx(trainer.callback_metrics["val_rmse"].item())
    assert loaded.validation_rmse(data) < min(before, plain)


def test_a_bpnn_that_changes_nothing_loses_at_equal_work():
    rng = np.random.default_rng(0)
    members = [Member(generators.ising_grid(rng, 16, 0.5, 3.0, False), 1.0) for _ in range(6)]
    data, guide = FamilyData(members, members, 1), GuideNetwork.untrained(rng)
    idle = replace(guide, bpnn=build("bp", layers=40))  # Its trust is 0.
    module = GuideLikelihood(guide)
    assert module.rmse_of(idle, data) == pytest.approx(module.rmse_of(guide, data))
    assert module.error_at_equal_work(idle, data) > 2 * module.error_at_equal_work(guide, data)


def test_a_member_with_no_core_or_no_solution_teaches_nothing_and_harms_nothing(tmp_path):
    chain = FactorGraph.from_tables([3] * 4, [((v, v + 1), np.ones((3, 3))) for v in range(3)])
    members = [Member(chain, 1.0), Member(dense_tables(0, zeros=0.6), 1.0)]
    module = GuideLikelihood({"units": 4})
    trainer = Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(module, datamodule=FamilyData(members, members, 4))
    assert not module.network().out.any() and trainer.callback_metrics["val_rmse"] == 0


@pytest.mark.parametrize(
    "damage",
    [
        {"hidden": [[0.0]]},
        {"out": None},
        {"trust": 1e9},
        {"trust": None},
        {"bpnn": 3},
        {"format_version": 2},
    ],
)
def test_a_damaged_guide_is_refused(damage):
    with pytest.raises(FormatError, match="the model's"):
        GuideNetwork.from_extras({"guide": random_guide().stored() | damage})
