import json
import os
import re
import select
import socket
from pathlib import Path

import pytest
import torch
import yaml
from runs import TRAIN, command, metrics_of, small, start, weights_of
from wandb_files import offline_runs

from bpnn_lit.report.runs import Run, find_runs
from bpnn_lit.train import train

ISING = ["domain=ising", "domain.size=3", "domain.train_graphs=3", "domain.val_graphs=3"]
BRIEF = [
    "model.layers=2",
    "model.min_layers=null",
    "trainer.max_epochs=2",
    "plots=false",
    "compare_default.graphs=0",
]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Four jobs under W&B, with every address that W&B could use pointing to a listener of our own."""
    folder = tmp_path_factory.mktemp("sweeps") / "four"
    with pytest.MonkeyPatch.context() as patch, socket.create_server(("127.0.0.1", 0)) as listener:
        for name in ("WANDB_BASE_URL", "HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"):
            patch.setenv(name, f"http://127.0.0.1:{listener.getsockname()[1]}")
        for name in ("NO_PROXY", "no_proxy", "WANDB_API_KEY"):
            patch.delenv(name, raising=False)
        patch.setenv("BPNN_CACHE_DIR", str(folder.parent / "cache"))
        before = {key: value for key, value in os.environ.items() if key.startswith("WANDB")}
        swept = ["model=bpnn_d,bpnn_message", "seed=0,1", "trainer.check_val_every_n_epoch=1"]
        assert command("-m", *ISING, *BRIEF, *swept, f"hydra.sweep.dir='{folder}'") == 0
        assert not select.select([listener], [], [], 0)[0], "an offline run made a connection"
        assert {key: value for key, value in os.environ.items() if key.startswith("WANDB")} == before
    return folder


def test_each_job_is_the_run_that_it_would_be_alone(sweep):
    runs = find_runs([sweep])
    jobs = [(run.config["model"]["name"], run.config["seed"]) for run in runs]
    assert jobs == [("bpnn_d", 0), ("bpnn_d", 1), ("bpnn_message", 0), ("bpnn_message", 1)]
    train([*runs[3].config["overrides"], "logger=csv"], "alone")
    assert torch.equal(weights_of("alone"), weights_of(runs[3].folder))


def test_wandb_has_a_run_per_job_grouped_by_sweep_and_named_by_what_differs(sweep):
    logged = offline_runs(sweep)
    assert [run.name for run in logged] == [
        f"model={model},seed={seed}" for model in ("bpnn_d", "bpnn_message") for seed in (0, 1)
    ]
    assert len({run.id for run in logged}) == 4
    assert {(run.group, run.exit_code) for run in logged} == {("four", 0)}
    for run, stored in zip(logged, find_runs([sweep]), strict=True):
        assert run.config["model.name"] == stored.config["model"]["name"]
        assert run.config["domain.size"] == 3
        curve = [(row["epoch"], row["val_rmse"]) for row in run.history if "epoch" in row]
        assert curve == [(row["epoch"], row["val_rmse"]) for row in stored.history()]
        assert stored.metrics.items() <= run.summary.items()
        assert "model.safetensors" not in run.files


def test_wandb_has_the_table_the_plots_and_when_asked_the_model(dataset, sweep):
    train(small(dataset, "logger=wandb", "logger.log_model=true", "plots=true"), "run")
    (run,) = offline_runs("run")
    media = {key: value for row in run.history for key, value in row.items()}
    table = json.loads((run.folder / "files" / media["predictions.path"]).read_text())
    column = table["columns"].index("estimate")
    assert [row[column] for row in table["data"]] == [
        r["estimate"] for r in Run.read(Path("run")).predictions()
    ]
    for plot in ("estimates", "learning_curve"):
        assert (run.folder / "files" / media[f"{plot}.path"]).read_bytes() == Path(
            f"run/{plot}.png"
        ).read_bytes()
    assert "model.safetensors" in run.files
    assert (run.folder / "files/model.safetensors").read_bytes() == Path("run/model.safetensors").read_bytes()
    another_domain = offline_runs(sweep)[0]
    assert another_domain.history[1].keys() == run.history[1].keys()
    assert another_domain.summary.keys() <= run.summary.keys()


def test_an_offline_run_has_all_that_it_needs_after_it_is_moved(dataset):
    train(small(dataset, "logger=wandb", "logger.log_model=true", "plots=true"), "run")
    Path("run").rename("moved")
    (run,) = offline_runs("moved")
    assert [entry.local_path for artifact in run.artifacts for entry in artifact.manifest.contents] == []
    assert len(run.files) >= 4  # The table, two plots and the model.
    assert all(not Path(name).is_absolute() and (run.folder / "files" / name).is_file() for name in run.files)


@pytest.mark.parametrize(("variable", "runs"), [("disabled", 0), ("offline", 1)])
def test_wandb_mode_can_hold_a_run_back(dataset, monkeypatch, variable, runs):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{listener.getsockname()[1]}")
        monkeypatch.setenv("WANDB_MODE", variable)
        train(small(dataset, "logger=wandb", f"logger.mode={'online' if runs else 'offline'}"), "run")
    assert len(offline_runs("run")) == runs and Path("run/wandb").exists() == bool(runs)


@pytest.mark.parametrize("given_by", ["config", "environment"])
def test_a_long_tag_gets_one_line(dataset, monkeypatch, capsys, given_by):
    typed = [f"logger.tags=[{'x' * 65}]"] if given_by == "config" else []
    monkeypatch.setenv("WANDB_TAGS", "short" if typed else "x" * 65)
    assert command(*small(dataset, "logger=wandb", *typed)) == 1
    assert re.fullmatch(r"error: .*64 characters.*\n", capsys.readouterr().err)


def test_a_failed_job_shows_as_failed_and_costs_the_others_nothing(dataset, capsys):
    swept = small(dataset, "logger=wandb", "domain.families=[nope],[tables]")
    assert command("-m", *swept, "hydra.sweep.dir=sweep") == 1
    assert "Traceback" not in capsys.readouterr().err
    assert [run.exit_code for run in offline_runs("sweep")] == [1, 0]
    assert "nope" in Path("sweep/0/error.txt").read_text()
    assert [run.folder.name for run in find_runs(["sweep"])] == ["1"]


def test_the_optuna_preset_minimises_validation_rmse_past_a_failed_trial(dataset, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    Path("search").mkdir()
    Path("search/0/metrics.json").mkdir(parents=True)
    Path("search/0/.earlier").touch()  # The first trial cannot set that aside, so it fails.
    fixed = [setting for setting in small(dataset) if not setting.startswith(("optimizer.lr", "batch.size"))]
    assert command("-m", *fixed, "search=optuna", "hydra.sweeper.n_trials=4", "hydra.sweep.dir=search") == 0
    runs = find_runs(["search"])
    assert len({run.config["optimizer"]["lr"] for run in runs}) == 3
    best = min(runs, key=lambda run: run.metrics["val_rmse"])
    found = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert found["best_value"] == best.metrics["val_rmse"]
    assert found["best_params"]["optimizer.lr"] == best.config["optimizer"]["lr"]


def test_a_search_in_which_every_trial_fails(capsys):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    assert command("search=optuna", "hydra.sweeper.n_trials=1", "logger=csv", "seed=-1") == 1
    printed = capsys.readouterr().err
    assert "seed=-1" in printed and "Traceback" not in printed


def test_joblib_runs_jobs_side_by_side_and_they_share_labels(tmp_path, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path / "empty cache"))
    swept = ["domain=sat", "domain.graphs=6", *BRIEF, "optimizer.lr=0.01,-1,0.02", "hydra.sweep.dir=sweep"]
    process = start([*TRAIN, "-m", *swept, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], tmp_path)
    printed = process.communicate(timeout=400)[0]
    assert (process.returncode, "Traceback" in printed) == (1, False), printed
    first, second = ([row["ln_z"] for row in run.predictions()] for run in find_runs(["sweep"]))
    assert first == second and len(first) == 6
    assert [(run.name, run.group, run.exit_code) for run in offline_runs("sweep")] == [
        ("optimizer.lr=0.01", "sweep", 0),
        ("optimizer.lr=-1", "sweep", 1),
        ("optimizer.lr=0.02", "sweep", 0),
    ]


def test_a_joblib_job_can_start_ddp_workers_which_get_its_threads(dataset, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    Path("probe.py").write_text(
        "import pathlib, torch, pytorch_lightning as pl\n"
        "class Threads(pl.Callback):\n"
        "    def on_train_start(self, trainer, module):\n"
        "        pathlib.Path(f'threads{trainer.global_rank}').write_text(str(torch.get_num_threads()))\n"
    )
    job = small(dataset, "strategy=ddp_cpu", "threads=3", "+callbacks.probe._target_=probe.Threads")
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep"]
    process = start([*TRAIN, "-m", *job, *launcher], tmp_path)
    printed = process.communicate(timeout=400)[0]
    assert process.returncode == 0, printed
    assert metrics_of("sweep/0")["epochs"] == 3
    assert [Path(f"threads{rank}").read_text() for rank in (0, 1)] == ["3", "3"]


def test_submitit_runs_the_same_job_in_its_local_mode(finished, settings, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    launcher = ["hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"]
    process = start([*TRAIN, "-m", *settings, "seed=0,-1", *launcher], tmp_path)
    printed = process.communicate(timeout=400)[0]
    assert (process.returncode, "Traceback" in printed) == (1, False), printed
    assert metrics_of("sweep/0")["val_rmse"] == metrics_of(finished)["val_rmse"]
    assert "seed=-1" in Path("sweep/1/error.txt").read_text()
