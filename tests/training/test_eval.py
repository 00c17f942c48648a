import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from oracles import enumerate_graph
from runs import command, metrics_of
from wandb_files import offline_runs

from bpnn_lit.eval import main
from bpnn_lit.formats import read
from bpnn_lit.nn import load_model
from bpnn_lit.report.compare import report
from bpnn_lit.report.runs import Run, find_runs
from bpnn_lit.train import train

GRIDS = [
    "domain=ising",
    "domain.size=3",
    "domain.train_graphs=3",
    "domain.val_graphs=3",
    "domain.test_graphs=2",
]
QUIET = ["logger=csv", "plots=false"]


def evaluate(*arguments):
    return command(*arguments, main=main)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_every_graph_of_a_folder_is_a_test_graph(finished, dataset):
    before = contents(finished)
    assert evaluate(f"run='{finished}'", "domain=files", f"domain.root='{dataset}'", "hydra.run.dir=out") == 0
    model, graphs = load_model(finished).model, [read(path) for path in dataset.glob("g*")]
    with torch.no_grad():
        errors = [model(graph).ln_z.item() - enumerate_graph(graph)[0] for graph in graphs]
    run = Run.read(Path("out"))
    assert run.metrics["test_graphs"] == len(run.predictions()) == 14
    assert run.metrics["test_rmse"] == pytest.approx(math.sqrt(np.mean(np.square(errors))), rel=1e-4)
    written = {"config.yaml", "metrics.json", "predictions.csv", "estimates.png", "wandb"}
    assert {path.name for path in Path("out").iterdir()} == written
    (logged,) = offline_runs("out")
    assert logged.exit_code == 0 and run.metrics.items() <= logged.summary.items()
    assert contents(finished) == before


def test_with_no_domain_it_repeats_the_runs_held_out_scores(finished):
    assert evaluate(f"run='{finished}'", *QUIET, "hydra.run.dir=out") == 0
    scored, trained = metrics_of("out"), metrics_of(finished)
    for key in ("val_rmse", "test_rmse", "bp_test_rmse", "initial_val_rmse", "initial_test_rmse"):
        assert scored[key] == pytest.approx(trained[key])
    assert "train_rmse" not in scored


def test_a_shift_of_the_runs_own_domain_scores_as_it_would_in_training():
    shift = "+domain.shifts.strong.max_coupling=20"
    trained = train(
        [*GRIDS, *QUIET, "model.layers=2", "trainer.max_epochs=1", "compare_default.graphs=0"], "run"
    )
    train([*Run.read(Path("run")).config["overrides"], shift, "baselines=[polarised]"], "shifted")
    assert evaluate("run=run", shift, "baselines=[polarised]", *QUIET, "hydra.run.dir=out") == 0
    scored, expected = metrics_of("out"), metrics_of("shifted")
    assert scored["val_rmse"] == trained["val_rmse"]
    assert scored["test_rmse"] == scored["strong_rmse"] == expected["strong_rmse"]
    assert scored["polarised_strong_rmse"] == expected["polarised_strong_rmse"]

    assert (
        evaluate("run=run", "domain/shifts=ising_paper", "domain.test_graphs=1", *QUIET, "hydra.run.dir=all")
        == 0
    )
    assert metrics_of("all")["n14_f1_c50_graphs"] == 1


def test_a_sweep_over_models_and_sizes_is_ranked_within_each_size(finished):
    swept = [f"run='{finished}',tables", *GRIDS, "domain.size=2,3", "simplify=none"]
    swept.remove("domain.size=3")
    assert evaluate("-m", *swept, *QUIET, "hydra.sweep.dir=sweep") == 0
    assert len({run.metrics["test_rmse"] for run in find_runs(["sweep"])}) == 4
    printed = report([Path("sweep")])
    assert re.findall(r"^domain=ising, domain.size=(\d)\nrank .* test_rmse", printed, re.MULTILINE) == [
        "2",
        "3",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "run="),
        (["run=nothing", "domain=ising"], "nothing: there is no such model"),
        (["run=cnf"], "add domain="),
        (["run=run", "domain.root=nowhere"], "nowhere"),
        (["run=run", "domain.colour=red"], "colour"),
        (["run=run", "hydra.run.dir=run"], "own folder"),
    ],
)
def test_a_bad_argument_gets_one_line_and_harms_no_run(finished, capsys, arguments, cause):
    before = contents(shutil.copytree(finished, "run"))
    assert evaluate(*arguments, *QUIET) == 1
    assert re.fullmatch(f"error: .*{cause}.*\n", capsys.readouterr().err)
    assert contents("run") == before


def test_a_strangers_run_cannot_have_its_domain_imported(finished, monkeypatch, capsys, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    Path("stranger.py").write_text("open('ran', 'w')")
    config = Path(shutil.copytree(finished, "run"), "config.yaml")
    config.write_text(config.read_text().replace("bpnn_lit.domains.files", "stranger"))
    assert evaluate("run=run", *QUIET) == 1
    assert "BPNN_IMPORT" in capsys.readouterr().err and not Path("ran").exists()


def test_an_evaluation_cannot_be_resumed(finished, capsys):
    assert evaluate(f"run='{finished}'", *QUIET, "hydra.run.dir=out") == 0
    assert command("resume=out") == 1
    assert "only scored a model" in capsys.readouterr().err
