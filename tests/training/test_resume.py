import errno
import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest
import torch
from runs import TRAIN, command, metrics_of, small, start, wait_until, weights_of, write_dataset

from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.nn import load_model
from bpnn_lit.report.runs import Run
from bpnn_lit.train import train
from bpnn_lit.training.module import LnZRegression

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_same_run(folder, unbroken):
    assert torch.equal(weights_of(folder), weights_of(unbroken))
    assert Path(folder, "history.csv").read_text() == Path(unbroken, "history.csv").read_text()
    assert metrics_of(folder)["val_rmse"] == metrics_of(unbroken)["val_rmse"]


def fail_at(monkeypatch, owner, name, call, fault):
    """From its `call`th call on, `fault` runs before the function."""
    real, calls = getattr(owner, name), itertools.count(1)

    def failing(*arguments, **keywords):
        if next(calls) >= call:
            fault()
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


# After two writes of the config, each epoch writes three files. The last five are the results.
@pytest.mark.parametrize("write", [2, 3, 4, 6, 8, 9, 13, 15, 16, 19, 21, 24])
def test_a_disk_that_fills_at_any_write_leaves_good_files_to_resume_from(finished, settings, capsys, write):
    with pytest.MonkeyPatch.context() as patch:
        fail_at(patch, os, "fsync", write, disk_full)
        assert command(*settings, "hydra.run.dir=run") == 1
    assert capsys.readouterr().err.endswith("error: [Errno 28] No space left on device\n")
    assert not list(Path("run").glob(".*"))
    if write > 4:
        load_model("run")
    assert command("resume=run") == 0
    assert_same_run("run", finished)
    assert not any(Path("outputs").iterdir())


@pytest.mark.parametrize(("signum", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_within_an_epoch(finished, settings, signum, status):
    handler = signal.getsignal(signum)
    with pytest.MonkeyPatch.context() as patch:
        fail_at(patch, LnZRegression, "training_step", 11, lambda: signal.raise_signal(signum))
        assert command(*settings, "hydra.run.dir=run") == status
    assert signal.getsignal(signum) == handler
    assert not Path("run/metrics.json").exists()
    assert command(*settings, "resume=run") == 0
    assert_same_run("run", finished)


def test_a_killed_process(settings, tmp_path):
    settings = [*settings, "trainer.max_epochs=40"]
    process = start([*TRAIN, *settings, "hydra.run.dir=killed"], tmp_path)
    wait_until(lambda: Path("killed/history.csv").exists() or process.poll() is not None)
    process.kill()
    assert process.communicate() and process.returncode == -signal.SIGKILL
    assert not Path("killed/metrics.json").exists()
    train(["resume=killed"], "killed")
    train(settings, "unbroken")
    assert_same_run("killed", "unbroken")


def test_a_job_that_slurm_restarts_goes_on_by_itself(finished, settings, monkeypatch):
    shutil.copytree(finished, "run")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setattr(LnZRegression, "training_step", None)
    assert command(*settings, "hydra.run.dir=run") == 0
    assert_same_run("run", finished)


@pytest.mark.parametrize("sweep", [[], ["-m"]], ids=["alone", "sweep"])
def test_a_requeued_batch_script_finds_its_folder(finished, settings, monkeypatch, sweep):
    monkeypatch.setenv("SLURM_JOB_ID", "42")
    with pytest.MonkeyPatch.context() as patch:
        fail_at(patch, LnZRegression, "training_step", 11, lambda: signal.raise_signal(signal.SIGTERM))
        assert command(*sweep, *settings) == 143
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert command(*sweep, *settings) == 0
    (checkpoint,) = Path("outputs").rglob("last.ckpt")
    assert_same_run(checkpoint.parent, finished)
    assert command(*sweep, *settings, "seed=1") == 0  # The script's next command.
    assert len(list(Path("outputs").iterdir())) == 2


def test_a_launcher_that_lets_sigterm_pass_is_obeyed(finished, settings, monkeypatch):
    received = []
    before = signal.signal(signal.SIGTERM, lambda *_: received.append(True))
    try:
        fail_at(monkeypatch, LnZRegression, "training_step", 11, lambda: signal.raise_signal(signal.SIGTERM))
        assert command(*settings, "hydra.run.dir=run") == 0
    finally:
        signal.signal(signal.SIGTERM, before)
    assert received
    assert_same_run("run", finished)


def test_jobs_that_run_out_of_time_each_do_a_whole_epoch(finished, settings, capsys):
    assert command(*settings, "+trainer.max_time={seconds:1e-6}", "hydra.run.dir=run") == 0
    assert "stopped after epoch 1 of 5. To go on" in capsys.readouterr().err
    assert [train(["resume=run"], "run")["epochs"] for _ in range(4)] == [2, 3, 4, 5]
    assert_same_run("run", finished)


def test_a_run_in_float64_resumes_exactly(settings):
    settings = [*settings, "+trainer.precision=64-true", "kernels=torch"]
    train(settings, "unbroken")
    train([*settings, "+trainer.max_time={seconds:1e-6}"], "run")
    train(["resume=run", "+trainer.max_time=null"], "run")
    assert weights_of("run").dtype == torch.float64
    assert_same_run("run", "unbroken")


def test_a_finished_run_can_be_extended_elsewhere(dataset):
    settings = small(dataset, "optimizer.schedule=step", "optimizer.step_epochs=2")
    train(settings, "short")
    train([*settings, "trainer.max_epochs=5"], "long")
    assert command("resume=short", "trainer.max_epochs=5", "hydra.run.dir=extended") == 0
    assert_same_run("extended", "long")
    assert metrics_of("short")["epochs"] == 3


@pytest.mark.parametrize("change", ["seed=9", "model=gin", "head=bethe", "trainer.max_epochs=2"])
def test_resume_refuses_what_would_make_it_another_run_and_changes_nothing(finished, change):
    shutil.copytree(finished, "run")
    with pytest.raises(ConfigError, match=change):
        train(["resume=run", change], "run")
    assert all(Path("run", path.name).read_bytes() == path.read_bytes() for path in finished.iterdir())


def test_resume_says_when_the_data_has_changed(finished, dataset, tmp_path, capsys):
    train([f"resume='{finished}'", f"domain.root='{shutil.copytree(dataset, 'moved')}'"], "same")
    assert "has changed" not in capsys.readouterr().err
    train([f"resume='{finished}'", f"domain.root='{write_dataset(tmp_path, {'g0.uai': 1.0})}'"], "changed")
    assert "the data has changed" in capsys.readouterr().err


class RunsCode:
    def __reduce__(self):
        return Path.touch, (Path("code ran"),)


def flip_a_weight(path):
    weights = torch.load(path, weights_only=True)["state_dict"].values()
    stored = max(weights, key=torch.numel).numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(stored, bytes([stored[0] ^ 1]) + stored[1:]))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("last.ckpt", lambda path: path.write_bytes(path.read_bytes()[:999]), "damaged"),
        ("last.ckpt", flip_a_weight, "damaged"),
        ("last.ckpt", lambda path: torch.save({"format_version": 1, "x": RunsCode()}, path), "damaged"),
        ("last.ckpt", lambda path: torch.save({"format_version": 1}, path), "damaged"),
        ("last.ckpt", lambda path: torch.save({"format_version": 3}, path), "version 3"),
        ("config.yaml", lambda path: path.write_text("{"), "damaged"),
        ("config.yaml", lambda path: path.write_text("format_version: 3"), "version 3"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(finished, name, damage, message):
    damage(Path(shutil.copytree(finished, "run"), name))
    with pytest.raises(FormatError, match=f"{name}.*{message}"):
        train(["resume=run"], "run")
    assert not Path("code ran").exists()


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_folder_of_each_format_is_read_and_resumed(version):
    """The fixture's config.yaml lists the overrides that made it."""
    stored = Run.read(shutil.copytree(FIXTURES / f"run-v{version}", Path("run")))
    assert [len(stored.history()), len(stored.predictions())] == [3, 6]
    assert train(["resume=run"], "scored")["val_rmse"] == pytest.approx(stored.metrics["val_rmse"], rel=1e-3)
    assert train(["resume=run", "trainer.max_epochs=3"], "run")["epochs"] == 3
