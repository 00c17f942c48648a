"""The `parts` group, and its earlier spelling under `studies`."""

import shutil
import sys
from pathlib import Path

import pytest
import torch
from runs import command, small
from wandb_files import offline_runs

from bpnn_lit.nn import load_model, save_model
from bpnn_lit.train import train
from bpnn_lit.training import folder as files
from bpnn_lit.training.plugins import MOVED_TARGETS, bound


@pytest.fixture
def composed(monkeypatch):
    """The config that a command line would run with."""

    def compose(*words):
        seen = []
        monkeypatch.setattr("bpnn_lit.train._run", lambda config, *_: seen.append(config) or {"val_rmse": 0})
        assert command(*words) == 0
        return {key: value for key, value in seen[0].items() if key != "overrides"}

    return compose


@pytest.mark.parametrize(
    ("earlier", "now"),
    [
        ("studies=[proposal,marginals,fusion]", "parts=[proposal,fusion] studies=[marginals]"),
        ("studies=[proposal] studies.proposal.seed=7", "parts=[proposal] parts.proposal.seed=7"),
        ("experiment=counter studies.proposal.steps=7", "experiment=counter parts.proposal.steps=7"),
        ("experiment=counter studies=[proposal,fusion]", "experiment=counter"),
        ("experiment=counter studies=[fusion]", "experiment=counter parts=[fusion]"),
    ],
)
def test_parts_can_still_be_named_as_studies(composed, earlier, now):
    ours, theirs = composed(*earlier.split()), composed(*now.split())
    assert ours == theirs
    assert list(ours["parts"]) == list(theirs["parts"]) != []


def test_a_preset_can_still_set_a_part_under_studies(composed):
    Path("presets/experiment").mkdir(parents=True)
    Path("presets/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults: [counter, {override /studies: [fusion]}]\n"
        "studies: {fusion: {steps: 7}}"
    )
    config = composed("--config-dir", "presets", "experiment=mine")
    assert (list(config["parts"]), config["parts"]["fusion"]["steps"], config["studies"]) == (
        ["fusion"],
        7,
        {},
    )


def test_a_stored_config_has_its_parts_moved(composed):
    run = shutil.copytree(Path(__file__).parents[1] / "fixtures/run-v1", Path("run"))
    section = {"_target_": "bpnn_lit.studies.proposal.add_proposal", "steps": 7}
    files.write_config(run, files.read_config(run) | {"studies": {"proposal": section}})
    config = composed("resume=run")
    assert (config["parts"], config["studies"]) == ({"proposal": section}, {})
    assert list(composed("resume=run", "studies=[fusion]")["parts"]) == ["fusion"]


@pytest.mark.parametrize("earlier", MOVED_TARGETS)
def test_a_target_that_has_moved_is_found(earlier, monkeypatch):
    monkeypatch.setattr(MOVED_TARGETS[earlier], lambda: "found")
    assert bound("part", {"_target_": earlier})() == "found"


def add_note(model, examples, folder):
    assert not (folder / files.PREDICTIONS).exists()
    save_model(folder / files.MODEL, model, extras=load_model(folder).extras | {"note": 3})
    return {"notes": 1}


def read_note(model, examples, folder):
    return {"note": load_model(folder).extras["note"]}


def test_a_part_is_added_before_the_model_is_scored_and_studied(dataset, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    sections = ["+studies.read={_target_:mine.read_note}", "+parts.add={_target_:mine.add_note}"]
    metrics = train(small(dataset, *sections), "run")
    assert (metrics["notes"], metrics["note"]) == (1, 3)


def test_the_proposal_has_a_curve_and_a_checkpoint_that_holds_until_its_settings_change(dataset):
    sizes = ("families=[sparse_ksat]", "graphs=2", "steps=4", "rounds=1")
    part = ["parts=[proposal]", *(f"parts.proposal.{size}" for size in sizes)]
    metrics = train(small(dataset, "logger=wandb", *part), "run")
    (logged,) = offline_runs("run")
    curve = [row["proposal/val_rmse"] for row in logged.history if "proposal/epoch" in row]
    assert curve == pytest.approx([metrics["proposal_initial_val_rmse"], metrics["proposal_val_rmse"]])
    checkpoint, weights = Path("run/proposal/last.ckpt"), load_model("run").extras["proposal"]["edge_out"]
    finished = checkpoint.read_bytes()
    train(["resume=run", "logger=csv"], "run")
    assert checkpoint.read_bytes() == finished
    assert weights.any() and (load_model("run").extras["proposal"]["edge_out"] == weights).all()
    train(["resume=run", *part, "parts.proposal.steps=3"], "run")
    assert torch.load(checkpoint, weights_only=True)["global_step"] == 3
