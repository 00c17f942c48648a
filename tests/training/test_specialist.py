"""`experiment=specialist`, from a folder with no labels to a model and advice on whether to use it."""

import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from formulas import shortest_latin_squares
from runs import command, metrics_of
from wandb_files import offline_runs

from bpnn_lit import FactorGraph, estimate, write
from bpnn_lit.cli import main as bpnn
from bpnn_lit.counter.options import Options
from bpnn_lit.domains import UnlabelledFolder, generators
from bpnn_lit.domains.family_data import TrainingVisits, ValidationVisits
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import open_model, shipped
from bpnn_lit.report.runs import Run
from bpnn_lit.report.specialist import advice
from bpnn_lit.studies.specialist import COUNTERS, scores
from bpnn_lit.train import train
from bpnn_lit.training.guide_module import Draws
from bpnn_lit.user_code import UntrustedCodeError


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """Eight usable formulas, and one file for each reason to skip one."""
    folder, rng = tmp_path_factory.mktemp("family"), np.random.default_rng(0)
    for index in range(8):
        write(generators.random_ksat(rng, 40 + index, 3.0), folder / f"f{index}.cnf")
    shutil.copy(folder / "f0.cnf", folder / "repeated.cnf")
    write(generators.random_ksat(rng, 80, 5.5), folder / "unsatisfiable.cnf")
    write(FactorGraph.from_clauses([[1, 2]]), folder / "tiny.cnf")
    write(generators.ising_grid(rng, 3), folder / "grid.uai")
    return folder


def quick(root, *more):
    sizes = ["trainer.max_epochs=2", "domain.epoch_steps=6", "compare_default.graphs=0", "keep=last"]
    return ["experiment=specialist", f"domain.root='{root}'", "logger=csv", "tuning_steps=0", *sizes, *more]


def distance(first, second):
    return max(np.abs(first.weights[name] - second.weights[name]).max() for name in first.weights)


@pytest.mark.usefixtures("without_component_caching")
def test_a_bare_folder_gives_a_model_that_steers_the_counter_and_a_comparison(family, capsys):
    metrics = train(quick(family, "compare_default.graphs=5", "tuning_steps=2", "logger=wandb"), "run")
    printed, notices = capsys.readouterr()
    assert [metrics[f"{split}_graphs"] for split in ("train", "val", "test")] == [6, 1, 1]
    assert all(name in notices for name in ("repeated.cnf", "unsatisfiable.cnf", "tiny.cnf"))
    assert "1 of 12 files that are not formulas: grid.uai" in notices
    assert all(text in printed for text in ("this model", "the shipped model", "nothing learned"))
    assert metrics["compared_count"] == 1 and "no measurable difference" in printed
    (logged,) = offline_runs("run")
    curve = [row["val_rmse"] for row in logged.history if "epoch" in row]
    assert (len(curve), curve[-1]) == (3, pytest.approx(metrics["val_rmse"], rel=1e-5))
    assert 0 < distance(open_model("run").proposal, shipped("cnf").proposal) < 0.1
    assert f"{open_model('run').tuning.leader} leads the samplers" in notices
    assert notices.index("next comes the tuning") < notices.index("leads the samplers")

    graph = generators.random_ksat(np.random.default_rng(1), 56, 3.0)
    found = estimate(graph, "run", effort=0.01)
    assert found.interval and found.ln_z == pytest.approx(estimate(graph, method="exact").ln_z, abs=0.3)
    limits = {"effort": 0.02, "tolerance": 0}  # Or both settle on the same first runs of annealing.
    assert estimate(graph, "run", **limits).ln_z != estimate(graph, **limits).ln_z
    assert not bpnn(["report", "run"])


def test_a_seed_repeats_and_a_run_goes_on_from_its_checkpoint(family):
    assert command("-m", *quick(family), "seed=0,1", "hydra.sweep.dir=sweep") == 0
    train(quick(family), "run")
    first, second, again = (open_model(folder).proposal for folder in ("sweep/0", "sweep/1", "run"))
    assert distance(first, again) == 0 < distance(first, second)
    train(["resume=run", "trainer.max_epochs=3"], "run")
    history, earlier = (Run.read(Path(folder)).history() for folder in ("run", "sweep/0"))
    assert [row["val_rmse"] for row in history[:-1]] == [row["val_rmse"] for row in earlier]
    assert torch.load("run/last.ckpt", weights_only=True)["global_step"] == 18
    assert distance(open_model("run").proposal, first) > 0


def test_two_processes_share_an_epoch_and_count_each_validation_formula_once(family):
    metrics = train(quick(family, "strategy=ddp_cpu", "domain.val_fraction=0.4"), "run")
    assert metrics_of("run")["val_graphs"] == 3
    assert torch.load("run/last.ckpt", weights_only=True)["global_step"] == 6
    assert Run.read(Path("run")).history()[-1]["val_rmse"] == pytest.approx(metrics["val_rmse"], rel=1e-5)
    assert distance(open_model("run").proposal, shipped("cnf").proposal) > 0


def test_processes_get_formulas_of_their_own(family):
    formulas = UnlabelledFolder(family).train[:5]
    first, second = ([visit.member for visit in TrainingVisits(formulas, 40, 0, rank, 2)] for rank in (0, 1))
    assert len(first) == len(second) == 20 and first != second
    first, second = ([visit.member for visit in ValidationVisits(formulas, rank, 2)] for rank in (0, 1))
    assert (first, second) == (formulas[::2], [*formulas[1::2], None])


def test_nothing_is_trained_on_that_is_held_out(family):
    Path("larger").mkdir()
    shutil.copy(family / "f3.cnf", "larger/renamed.cnf")
    data = UnlabelledFolder(family, "larger")
    assert list(data.test) == ["renamed.cnf"]
    assert sorted(member.graph.num_factors for member in [*data.train, *data.val]) == [
        3 * variables for variables in range(40, 48) if variables != 43
    ]
    shutil.copytree(family, "listed")
    splits = ["test", "val", "val", "train", "train"]
    lines = [f"f{index}.cnf,,{split}" for index, split in enumerate(splits)]
    Path("listed/manifest.csv").write_text("\n".join(["path,ln_z,split", *lines]))
    data = UnlabelledFolder("listed")
    assert (list(data.test), len(data.val), len(data.train)) == (["f0.cnf"], 2, 2)


def test_formulas_that_need_the_counter_s_preprocessing_are_trained_on():
    """In the shortest encoding of Latin squares, draws find no solution without the pigeonhole arguments."""
    Path("squares").mkdir()
    for order in (8, 9, 10):
        write(shortest_latin_squares(order), f"squares/{order}.cnf")
    data = UnlabelledFolder("squares")
    assert len(data.train) == len(data.val) == len(data.test) == 1


def write_grids():
    rng = np.random.default_rng(0)
    Path("grids").mkdir()
    for index in range(4):
        write(generators.ising_grid(rng, 14, 0.5, 3.0, False), f"grids/{index}.uai")
    return rng


def test_a_folder_of_tables_gives_a_guide_and_a_tuned_leader_and_resumes(capsys):
    rng = write_grids()
    metrics = train(quick("grids", "tuning_steps=4", "compare_default.graphs=1"), "run")
    printed, notices = capsys.readouterr()
    assert metrics["compared_count"] == 1 and "nothing learned" in printed
    assert ("the model has the guide" in notices) == (open_model("run").guide is not None)
    first = open_model("run").tuning
    assert first.leader in ("MiniBuckets", "GibbsAnnealing") and first.applied(Options()) != Options(
        leader=first.leader
    )
    train(["resume=run", "trainer.max_epochs=3"], "run")
    assert len(Run.read(Path("run")).history()) == 4 and open_model("run").tuning != first
    large = generators.ising_grid(rng, 19, 0.5, 3.0, False)
    found = estimate(large, "run", effort=0.004)  # Too little to eliminate it.
    assert found.kind == "estimate" and found.ln_z == pytest.approx(
        estimate(large, method="exact").ln_z, abs=0.3
    )


@pytest.mark.parametrize(
    ("errors", "kept"), [((1, 2, 3), 0), ((2, 1, 3), 1), ((3, 2, 1), 2), ((1, 1, 1), 0), ((2, 1, 1), 1)]
)
def test_a_guide_and_its_bpnn_are_kept_only_if_they_repay_their_work(monkeypatch, errors, kept):
    def parts(guide):
        return 0 if guide is None else 1 if guide.bpnn is None else 2

    write_grids()
    monkeypatch.setattr(Draws, "error_at_equal_work", lambda self, guide, rng: errors[parts(guide)])
    train(quick("grids", "model=bpnn_message"), "run")
    guide = open_model("run").guide
    assert parts(guide) == kept
    assert kept < 2 or (guide.trust != 0 and guide.bpnn.architecture.name == "bpnn_message")


def test_two_processes_train_a_guide():
    write_grids()
    metrics = train(quick("grids", "strategy=ddp_cpu"), "run")
    checkpoint = torch.load("run/last.ckpt", weights_only=True)
    assert checkpoint["global_step"] == 6 and checkpoint["state_dict"]["model.out"].any()
    assert Run.read(Path("run")).history()[-1]["val_rmse"] == pytest.approx(metrics["val_rmse"], rel=1e-5)


def test_a_run_on_tables_from_before_the_guide_goes_on_fitting_its_options():
    write_grids()
    shutil.copytree(Path(__file__).parents[1] / "fixtures/run-tuning", "run")
    earlier = open_model("run").tuning
    train(["resume=run", "trainer.max_epochs=3"], "run")
    model = open_model("run")
    assert len(Run.read(Path("run")).history()) == 4 and model.guide is None
    assert model.tuning.leader == earlier.leader and model.tuning != earlier


def test_the_groups_choose_the_layers_that_steer_and_training_moves_them(family):
    train(quick(family, "model=bpnn_message", "invariance=permutation", "double_counting=allow"), "run")
    bpnn = open_model("run").proposal.bpnn
    chosen = bpnn.architecture
    assert (chosen.name, chosen.invariance, chosen.double_counting) == (
        "bpnn_message",
        "permutation",
        "allow",
    )
    assert bpnn.layers[0].to_variable.weights[2].any()  # Its gains start at 0.

    same = ["model=bpnn_message", "invariance=permutation", "double_counting=allow", "trainer.max_epochs=0"]
    train(quick(family, *same, "init_from=run"), "again")
    torch.testing.assert_close(open_model("again").proposal.bpnn.state_dict(), bpnn.state_dict())


@pytest.mark.parametrize("setting", ["steer=false", "model=gin"])
def test_a_specialist_can_do_without_a_bpnn(family, setting):
    train(quick(family, setting), "run")
    assert open_model("run").proposal.bpnn is None


@pytest.mark.usefixtures("without_component_caching")
def test_a_layer_of_ones_own_steers_the_counter_once_its_code_is_trusted(family, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples/attention")
    layer = ["model.name=attention", "+model.layer={_target_: attention.AttentionLayer}", "model.layers=2"]
    train(quick(family, *layer), "run")
    graph = generators.random_ksat(np.random.default_rng(1), 56, 3.0)
    found = estimate(graph, "run", effort=0.01)
    assert type(open_model("run").proposal.bpnn.layers[0].module).__name__ == "AttentionLayer"
    assert found.ln_z == pytest.approx(estimate(graph, method="exact").ln_z, abs=0.3)
    del sys.modules["attention"]
    with pytest.raises(UntrustedCodeError, match="import it first"):
        open_model(shutil.copy("run/model.safetensors", "copy"))


def test_several_folders_train_together(family):
    Path("more").mkdir()
    write(generators.random_ksat(np.random.default_rng(1), 60, 3.0), "more/other.cnf")
    data = UnlabelledFolder([str(family), "more"])
    assert len(data.train) + len(data.val) + len(data.test) == 9


def test_projected_formulas_train_too():
    rng = np.random.default_rng(0)
    Path("shown").mkdir()
    for index in range(3):
        write(generators.random_ksat(rng, 50, 3.0), path := Path(f"shown/{index}.cnf"))
        path.write_text(f"{path.read_text()}c p show {' '.join(map(str, range(1, 36)))} 0\n")
    train(quick("shown"), "run")
    assert math.isfinite(Run.read(Path("run")).history()[-1]["train_loss"])


@pytest.mark.parametrize(
    ("names", "setting", "cause"),
    [
        (["grid.uai"], "seed=0", "too few files to train on: 0 can be used"),
        ([], "seed=0", "holds no graph files"),
        (["f0.cnf", "f1.cnf", "tiny.cnf"], "seed=0", "too few files to train on: 2 can be used"),
        ([], "domain.root=null", "add domain.root=FOLDER"),
        (["f0.cnf", "f1.cnf", "f2.cnf"], "init_from=tables", "has no proposal to start from"),
        ([], "parts=[fusion]", "parts need labelled graphs"),
        ([], "strategy=gpu", "use strategy=cpu or ddp_cpu"),
        (["f0.cnf", "f1.cnf", "f2.cnf"], "+trainer.precision=64-true", "precision=32-true"),
    ],
)
def test_what_cannot_be_trained_is_refused(family, names, setting, cause):
    Path("few").mkdir()
    for name in names:
        shutil.copy(family / name, "few")
    with pytest.raises(ConfigError, match=cause):
        train(quick("few", setting), "run")


@pytest.mark.parametrize(
    ("scales", "count", "expected"),
    [
        ((0.1, 1, 1), 30, "than the shipped model and than nothing learned. Use it: MODEL"),
        ((0.1, 1, 0.1), 30, "no measurable difference from nothing learned. Use it: MODEL"),
        ((0.1, 1, 1), 4, "no measurable difference in this model's favour"),
        ((1, 1, 1), 30, "no measurable difference in this model's favour"),
        ((0.0001, 0.002, 0.002), 30, "no measurable difference in this model's favour"),
        ((0.3, 3, 0.03), 30, "--method sampling"),
        ((1, 0.1, 1), 30, "less accurate than the shipped one"),
    ],
)
def test_the_advice_follows_the_errors_and_not_luck(scales, count, expected):
    rows = [{"reference": 5.0, "reference_is_exact": 1} for _ in range(count)]
    for row, errors in zip(rows, np.random.default_rng(0).normal(0, scales, (count, 3)), strict=True):
        for name, ln_z in zip(COUNTERS, 5 + errors, strict=True):
            row |= {name: ln_z, f"{name}_low": ln_z - 1, f"{name}_high": ln_z + 1}
    assert expected in advice(scores(rows), "MODEL")
