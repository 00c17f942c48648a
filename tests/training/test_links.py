"""A folder from someone else may hold symbolic links. No write goes through one."""

import shutil
from pathlib import Path

import pytest
from runs import command, small

from bpnn_lit import FactorGraph, read, write
from bpnn_lit.cli import main as bpnn


@pytest.fixture
def outside(tmp_path):
    """A folder of the user's, which must end as it began."""
    folder = tmp_path / "outside"
    folder.mkdir()
    (folder / "notes").write_text("mine")
    yield folder
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"notes": b"mine"}


def link(path, target):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).unlink(missing_ok=True)
    Path(path).symlink_to(target)


def test_a_report_replaces_a_linked_file(finished, outside):
    shutil.copytree(finished, "run")
    link("run/report/comparison.md", outside / "notes")
    link("run/report/runs.csv", outside / "not yet there")
    assert bpnn(["report", "run"]) == 0
    assert Path("run/report/comparison.md").read_text().startswith("# Comparison")


def test_a_report_refuses_a_linked_folder_unless_it_is_named(finished, outside, capsys):
    shutil.copytree(finished, "run")
    link("run/report", outside)
    assert bpnn(["report", "run"]) == 1
    assert "run/report is a symbolic link" in capsys.readouterr().err
    Path("wanted").mkdir()
    link("named", Path("wanted").resolve())
    assert bpnn(["report", "run", "--output", "named"]) == 0 and Path("wanted/runs.csv").exists()


def test_a_resumed_run_replaces_linked_files(finished, outside):
    shutil.copytree(finished, "run")
    for name in ("model.safetensors", "predictions.csv", "history.csv", "metrics.json", "estimates.png"):
        link(f"run/{name}", outside / "notes")
    assert command("resume=run") == 0


@pytest.mark.parametrize(
    ("name", "setting"),
    [(".earlier", "seed=0"), ("wandb", "logger=wandb"), ("checkpoints", "callbacks=[model_checkpoint]")],
)
def test_a_run_refuses_a_linked_folder(finished, dataset, outside, capsys, name, setting):
    shutil.copytree(finished, "run")
    link(f"run/{name}", outside)
    assert command(*small(dataset, setting), "hydra.run.dir=run") == 1
    assert f"{name} is a symbolic link" in capsys.readouterr().err


def test_a_sweep_writes_through_no_link(dataset, outside):
    link("sweep/multirun.yaml", outside / "notes")
    link("sweep/0", outside)
    assert command("-m", *small(dataset), "seed=0,1", "hydra.sweep.dir=sweep") == 1
    assert Path("sweep/1/metrics.json").exists()


def test_a_graph_replaces_a_link(outside):
    link("formula.cnf", outside / "notes")
    write(FactorGraph.from_clauses([[1, 2]]), "formula.cnf")
    assert read("formula.cnf").num_variables == 2
