"""`experiment=selector`, from races to a model that shares the counter's work."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from bpnn_lit import estimate, write
from bpnn_lit.domains import generators, races
from bpnn_lit.domains.race_data import RaceData
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import open_model, shipped
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.train import train

QUICK = ["experiment=selector", "domain.families=[dense_ksat,lattice]", "domain.work=5e7", "logger=csv"]


@pytest.fixture
def folder():
    rng = np.random.default_rng(0)
    Path("files").mkdir()
    for index in range(5):
        write(generators.random_ksat(rng, 90, 2.0), f"files/{index}.cnf")
    return Path("files")


def test_a_run_learns_the_winners_and_its_model_counts(folder):
    metrics = train([*QUICK, "domain.graphs=4", "domain.roots=[files]", "trainer.max_epochs=60"], "run")
    assert 1 <= metrics["val_slowdown"] < metrics["val_even_slowdown"] / 1.5
    with Path("run/predictions.csv").open() as stream:
        assert len(list(csv.DictReader(stream))) == metrics["train_graphs"]
    assert train(["resume=run", "trainer.max_epochs=70"], "run")["epochs"] == 70
    assert open_model("run").selector.stages == shipped("cnf").selector.stages
    assert not np.array_equal(
        open_model("run").selector.weights["out"], shipped("cnf").selector.weights["out"]
    )
    graph = generators.random_ksat(np.random.default_rng(1), 56, 3.0)
    found = estimate(graph, "run", effort=0.02)
    assert found.ln_z == pytest.approx(estimate(graph, method="exact").ln_z, abs=0.3)


@pytest.mark.parametrize("epochs", [2, 4])
def test_a_run_from_before_a_stage_was_added_resumes_with_its_own_stages(epochs):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/run-selector", "run")
    earlier = open_model("run").selector
    assert train(["resume=run", f"trainer.max_epochs={epochs}"], "run")["epochs"] == epochs
    later = open_model("run").selector
    assert later.stages == earlier.stages and "Hashing" not in later.stages
    assert np.array_equal(later.weights["out"], earlier.weights["out"]) == (epochs == 2)


def test_a_copy_of_a_validation_file_is_not_trained_on(folder):
    Path("val").mkdir()
    shutil.copy(folder / "0.cnf", "val/renamed.cnf")
    data = RaceData([], roots=["files"], val_root="val", work=5e7)
    assert data.names == ["1.cnf", "2.cnf", "3.cnf", "4.cnf", "renamed.cnf"]
    assert data.is_held_out.tolist() == [False] * 4 + [True]


def test_a_race_is_kept_and_a_damaged_one_is_run_again(monkeypatch, tmp_path):
    monkeypatch.setattr(races, "default_folder", lambda: tmp_path)
    arguments = generators.random_ksat(np.random.default_rng(0), 90, 2.0), checked_settings(), 2e7
    races.cached_race(*arguments)
    (path,) = tmp_path.glob(f"races-v{races.FORMAT_VERSION}/*.json")
    whole = path.read_text()
    path.write_text(whole[:100])
    works = {name: [lap.work for lap in laps] for name, laps in races.cached_race(*arguments).laps.items()}
    assert path.read_text() == whole
    monkeypatch.setattr(races, "raced", None)
    assert {
        name: [lap.work for lap in laps] for name, laps in races.cached_race(*arguments).laps.items()
    } == works


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("domain.graphs=1", "had a race with a winner"),
        ("domain.families=[cats]", "domain.families"),
        ("domain.roots=files", "domain.roots must be a list"),
        ("domain.work=5", "domain.work"),
        ("parts=[fusion]", "parts need labelled graphs"),
    ],
)
def test_what_cannot_be_trained_is_refused(setting, cause):
    with pytest.raises(ConfigError, match=cause):
        train([*QUICK, setting], "run")
