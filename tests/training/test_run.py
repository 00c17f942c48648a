import json
import math
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from oracles import enumerate_graph
from runs import command, metrics_of, small, weights_of, write_dataset

from bpnn_lit.cli import main as bpnn
from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.formats import read
from bpnn_lit.nn import belief_propagation, load_model
from bpnn_lit.report.runs import Run
from bpnn_lit.shipped import shipped_path
from bpnn_lit.train import train
from bpnn_lit.training.loss import shrink_common_error
from bpnn_lit.training.schedule import rate_factor
from bpnn_lit.training.settings import OptimizerSettings


def rmse(rows, column):
    return math.sqrt(np.mean([(row[column] - row["ln_z"]) ** 2 for row in rows]))


def test_a_run_folder_holds_these_files(finished):
    assert {path.name for path in finished.iterdir()} == {
        *("config.yaml", "metrics.json", "predictions.csv", "history.csv", "model.safetensors", "last.ckpt"),
        *("estimates.png", "learning_curve.png"),
    }


def test_predictions_are_those_of_the_saved_model_and_of_plain_bp(finished, dataset):
    rows = Run.read(finished).predictions()
    assert [row["split"] for row in rows] == ["train"] * 7 + ["val"] * 5 + ["test"] * 2
    for row in rows:
        graph = read(dataset / row["name"])
        assert row["ln_z"] == pytest.approx(enumerate_graph(graph)[0])
        for column, model in (("estimate", load_model(finished).model), ("bp", belief_propagation())):
            assert row[column] == pytest.approx(model(model.collate([graph])).ln_z.item(), abs=1e-4)


def test_each_rmse_is_over_graphs_not_over_batches(finished):
    run = Run.read(finished)
    for prefix, column in (("", "estimate"), ("bp_", "bp")):
        for split in ("train", "val", "test"):
            rows = [row for row in run.predictions() if row["split"] == split]
            assert run.metrics[f"{prefix}{split}_rmse"] == pytest.approx(rmse(rows, column))
            tables = [row for row in rows if row["family"] == "tables"]
            assert run.metrics[f"{prefix}{split}_rmse/tables"] == pytest.approx(rmse(tables, column))


def test_rmse_while_training_is_over_graphs_too(dataset):
    # A rate too low to move the weights, and batches of unequal sizes.
    metrics = train(small(dataset, "optimizer.lr=1e-12", "trainer.max_epochs=1", "batch.max_edges=70"), ".")
    row = Run.read(Path(".")).history()[1]
    assert row["train_rmse"] == pytest.approx(metrics["train_rmse"], rel=1e-4)
    assert row["val_rmse"] == pytest.approx(metrics["val_rmse"], rel=1e-4)


def test_validation_is_every_few_epochs_and_after_the_last(finished):
    history = Run.read(finished).history()
    assert [row["epoch"] for row in history] == [0, 1, 2, 3, 4, 5]
    assert [row["epoch"] for row in history if not math.isnan(row["val_rmse"])] == [0, 2, 4, 5]
    assert metrics_of(finished)["best_epoch"] == 2


def test_progress_says_which_epoch_an_older_validation_is_of(settings, monkeypatch, capsys):
    monkeypatch.setattr("bpnn_lit.training.callbacks.PrintProgress._EVERY_SECONDS", 0)
    train(settings, "run")
    lines = re.findall(r"epoch (\d)/5 .* val RMSE \S+(.*)", capsys.readouterr().err)
    assert lines[1:] == [("1", " at epoch 0"), ("2", ""), ("3", " at epoch 2"), ("4", "")]


def test_training_beats_the_untrained_model_and_plain_bp():
    sizes = ["domain.graphs=30", "trainer.max_epochs=12", "batch.size=2", "logger=csv", "plots=false"]
    metrics = train(["domain=sat", "model=bpnn_d", "compare_default.graphs=0", *sizes], "run")
    assert metrics["val_rmse"] < 0.6 * min(metrics["bp_val_rmse"], metrics["initial_val_rmse"])


def test_the_best_epoch_is_kept_unless_the_last_is_asked_for(tmp_path, capsys):
    # Training labels that are far too high make each epoch worse than the one before.
    labels = {f"g{index}.{'cnf' if index % 2 else 'uai'}": 500.0 for index in range(7)}
    settings = small(write_dataset(tmp_path, labels), "trainer.max_epochs=4")
    best, last = train(settings, "best"), train([*settings, "keep=last"], "last")
    curve = [row["val_rmse"] for row in Run.read(tmp_path / "best").history()]
    assert (best["best_epoch"], last["best_epoch"]) == (0, 4)
    assert best["val_rmse"] == pytest.approx(curve[0], rel=1e-4)
    assert last["val_rmse"] == pytest.approx(curve[4], rel=1e-4)
    assert curve[4] > curve[1] + 0.5
    assert re.findall("Training did [a-z ]+", capsys.readouterr().out) == [
        "Training did not help",
        "Training did harm",
    ]


def test_a_run_says_when_training_changed_nothing(dataset, capsys):
    train(small(dataset, "optimizer.lr=1e-12", "keep=last"), "run")
    assert "Training changed nothing" in capsys.readouterr().out


def test_a_run_says_how_the_default_counter_compares(dataset, capsys):
    metrics = train(small(dataset, "compare_default.graphs=2", "compare_default.timeout=600"), "run")
    rows = [row for row in Run.read(Path("run")).predictions() if row["split"] == "val"]
    assert metrics["compared_count"] == 2
    assert metrics["compared_model_rmse"] == pytest.approx(rmse([rows[0], rows[2]], "estimate"), rel=1e-3)
    assert metrics["compared_default_rmse"] < 1e-6  # Graphs this small are eliminated.
    assert "The default is at least as accurate." in capsys.readouterr().out


def test_a_seed_repeats_exactly(finished, settings):
    train(settings, "again")
    assert torch.equal(weights_of("again"), weights_of(finished))


@pytest.mark.parametrize(
    "change",
    [
        "seed=1",
        "common_error_weight=1",
        "convergence_weight=0",
        "loss=mse",
        "huber_delta=1e-3",
        "optimizer.weight_decay=1",
        "trainer.gradient_clip_val=1e-9",
    ],
)
def test_a_setting_reaches_the_weights(finished, settings, change):
    train([*settings, change], "changed")
    assert not torch.allclose(weights_of("changed"), weights_of(finished), atol=1e-4)


def test_only_the_error_that_grows_with_size_is_shrunk():
    common, rest = torch.tensor([3.0, 4.0]), torch.tensor([-4.0, 3.0])
    torch.testing.assert_close(shrink_common_error(common + rest, [30, 40], 0.1), 0.1 * common + rest)


def test_schedules():
    def rates(schedule, warmup=0):
        settings = OptimizerSettings(
            lr=8, weight_decay=0, schedule=schedule, warmup_epochs=warmup, step_epochs=2, step_factor=0.5
        )
        return [settings.lr * rate_factor(settings, epoch, 6, 1.0) for epoch in range(6)]

    assert rates("step") == [8, 8, 4, 4, 2, 2]
    assert rates("constant", warmup=4) == [2, 4, 6, 8, 8, 8]
    assert rates("cosine") == pytest.approx([8, 4 + 12**0.5, 6, 4, 2, 4 - 12**0.5])


def test_the_last_line_is_a_command_that_uses_the_model(dataset, capsys):
    assert command(*small(dataset), "hydra.run.dir=my run") == 0
    printed = capsys.readouterr().out
    assert "plain BP" in printed
    words = shlex.split(printed.splitlines()[-1].partition("bpnn ")[2])
    assert bpnn([str(dataset / "g8.uai") if word == "FILE" else word for word in words] + ["--json"]) == 0
    row = next(row for row in Run.read(Path("my run")).predictions() if row["name"] == "g8.uai")
    assert json.loads(capsys.readouterr().out)["ln_z"] == pytest.approx(row["estimate"], abs=1e-4)


def test_bp_only_evaluates(dataset):
    metrics = train(["domain=files", f"domain.root='{dataset}'", "model=bp", "logger=csv"], "run")
    assert (metrics["epochs"], metrics["parameters"]) == (0, 0)
    assert metrics["val_rmse"] == pytest.approx(metrics["bp_val_rmse"])
    assert load_model("run").model.architecture.name == "bp"


def test_graphs_that_simplification_solves_are_exact_and_need_no_training(dataset):
    metrics = train(small(dataset, "simplify=exact"), "run")
    assert metrics["val_rmse"] < 1e-9
    assert metrics["epochs"] == 0
    assert load_model("run").simplify == "exact"


def test_init_from_starts_where_another_run_ended(finished, settings):
    metrics = train([*settings, f"init_from='{finished}'", "seed=3", "trainer.max_epochs=1"], "run")
    assert metrics["initial_val_rmse"] == pytest.approx(metrics_of(finished)["val_rmse"])
    with pytest.raises(ConfigError, match="head=learned there and bethe here"):
        train([*settings, f"init_from='{finished}'", "head=bethe"], "other")
    with pytest.raises(ConfigError, match="own folder"):
        train([*settings, "init_from=run"], "run")
    assert metrics_of("run")["val_rmse"] == metrics["val_rmse"]


def test_init_from_brings_its_architecture_except_for_what_is_typed(finished, dataset):
    typed = ["domain=files", f"domain.root='{dataset}'", "logger=csv", "plots=false", "trainer.max_epochs=0"]
    train([*typed, f"init_from='{finished}'", "model.max_sweeps=7"], "run")
    source = load_model(finished).model.architecture.to_dict()
    assert load_model("run").model.architecture.to_dict() == source | {"max_sweeps": 7}
    with pytest.raises(ConfigError, match="name=bpnn_d there and bpnn_message here"):
        train([*typed, f"init_from='{finished}'", "model=bpnn_message"], "other")


def test_init_from_takes_a_shipped_model_by_name(dataset):
    typed = ["domain=files", f"domain.root='{dataset}'", "logger=csv", "plots=false", "simplify=none"]
    assert train([*typed, "init_from=cnf", "trainer.max_epochs=1"], "run")["epochs"] == 1
    assert load_model("run").model.architecture == load_model(shipped_path("cnf")).model.architecture


def constant_unless_formula(graphs, value):
    return [math.nan if graph.is_formula else value for graph in graphs]


def count_graphs(model, examples, folder, split):
    return {"counted": len(examples[split])}


def test_baselines_and_studies_plug_in(dataset, monkeypatch):
    monkeypatch.setitem(sys.modules, "plugins", sys.modules[__name__])
    baseline = "+baselines.flat={_target_:plugins.constant_unless_formula,value:2.0}"
    study = "+studies.count={_target_:plugins.count_graphs,split:test}"
    metrics = train(small(dataset, baseline, study), "run")
    rows = [row for row in Run.read(Path("run")).predictions() if row["split"] == "val"]
    assert metrics["flat_val_rmse"] == pytest.approx(rmse([row for row in rows if row["flat"] == 2], "flat"))
    assert (metrics["flat_val_unanswered"], metrics["counted"]) == (3, 2)


@pytest.mark.parametrize(("label", "what"), [(1e200, "loss"), (1e100, "gradient")])
def test_a_loss_that_is_not_finite_stops_the_run_and_names_the_graph(tmp_path, label, what):
    write_dataset(tmp_path, {"g4.uai": label})
    with pytest.raises(BPNNError, match=rf"the {what} is not finite in epoch 1, on g4\.uai\. "):
        train(small(tmp_path, "loss=mse", "batch.size=1"), "run")
    assert not (tmp_path / "run/metrics.json").exists()
    assert "g4.uai" in (tmp_path / "run/error.txt").read_text()


def test_a_second_run_in_a_folder_neither_loses_the_first_nor_mixes_with_it(dataset):
    first = train(small(dataset), "run")
    with pytest.raises(ConfigError):
        train(small(dataset, "optimizer.lr=-1"), "run")
    assert not Path("run/metrics.json").exists()
    assert metrics_of("run/.earlier/1")["val_rmse"] == first["val_rmse"]
