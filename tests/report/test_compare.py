import csv
import json
import math
from pathlib import Path

import pytest
from matplotlib.image import imread
from omegaconf import OmegaConf
from runs import small, write_dataset

from bpnn_lit.cli import main as bpnn
from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.report.compare import report
from bpnn_lit.report.runs import Run
from bpnn_lit.train import train
from bpnn_lit.training import folder as files

HOSTILE = "=1+1 | <b>$\\nope$ ${oc.env:HOME} \x1b[31m"


def write_run(folder, val_rmse, seed=0, model="bpnn_d", lr=0.1, typed=("model", "seed"), **more):
    config = {
        "seed": seed,
        "model": {"name": model, "layers": len(model)},
        "optimizer": {"lr": lr},
        "logger": {"name": folder.name},
        "choices": {"domain": "sat", "model": model, "experiment": None},
        "overrides": [f"{key}=..." for key in typed],
    }
    files.write_config(folder, config | more)
    files.write_rows(
        folder / files.HISTORY, [{"epoch": 0, "val_rmse": 9.0}, {"epoch": 1, "val_rmse": val_rmse}]
    )
    files.write_metrics(
        folder, {"val_rmse": val_rmse, "bp_val_rmse": 8.0, "converged_fraction": val_rmse / 10}
    )


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def sweep(tmp_path):
    for index, (model, seed, score) in enumerate(
        [("bpnn_d", 0, 3), ("bpnn_d", 1, 5), ("gin", 0, 1), ("gin", 1, 2)]
    ):
        write_run(tmp_path / str(index), float(score), seed, model)
    return tmp_path


def test_runs_are_ranked_by_their_mean_over_seeds_under_just_the_settings_that_differ(sweep, capsys):
    assert bpnn(["report", str(sweep), str(sweep / "0")]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == ["rank", "model", "runs", "val_rmse", "±", "bp_val_rmse"]
    assert lines[2:4] == [["1", "gin", "2", "1.5", "0.707", "8"], ["2", "bpnn_d", "2", "4", "1.41", "8"]]
    pooled = rows_of(sweep / "report/comparison.csv")
    assert [float(row["val_rmse_std"]) for row in pooled] == pytest.approx([0.5**0.5, 2**0.5])
    assert [row["val_rmse"] for row in rows_of(sweep / "report/runs.csv")] == ["1.0", "2.0", "3.0", "5.0"]
    assert "| 1 | gin | 2 | 1.5 |" in (sweep / "report/comparison.md").read_text()
    assert imread(sweep / "report/learning_curves.png").std() > 0


def test_runs_that_differ_in_a_setting_nobody_typed_are_not_pooled(sweep):
    write_run(sweep / "4", 0.5, model="gin", lr=0.2)
    report([sweep])
    pooled = rows_of(sweep / "report/comparison.csv")
    assert [(row["model"], row["optimizer.lr"], row["runs"]) for row in pooled] == [
        ("gin", "0.2", "1"),
        ("gin", "0.1", "2"),
        ("bpnn_d", "0.1", "2"),
    ]


def write_two_domains(folder):
    """On sbm every error is small, and none of that is owed to training."""
    scores = [("ising", "gin", 5.0, 9.0), ("ising", "bpnn_d", 3.0, 8.0), ("sbm", "bpnn_d", 0.1, 0.1)]
    for index, (domain, model, trained, untrained) in enumerate(scores):
        choices = {"domain": domain, "model": model, "experiment": None}
        data = {"_target_": domain, "train_graphs": index}
        write_run(
            folder / str(index), trained, model=model, typed=["domain", "model"], choices=choices, domain=data
        )
        metrics = {"val_rmse": trained, "initial_val_rmse": untrained, "bp_val_rmse": len(domain)}
        files.write_metrics(folder / str(index), metrics)


def test_each_domain_is_ranked_apart_and_beside_the_untrained_model(tmp_path):
    write_two_domains(tmp_path)
    ising, sbm, _ = (
        [line.split() for line in part.splitlines()] for part in report([tmp_path]).split("\n\n")
    )
    assert ising[1] == ["rank", "domain", "model", "runs", "val_rmse", "±", "untrained", "bp_val_rmse"]
    assert [ising[0], *map(" ".join, ising[3:])] == [
        ["domain=ising"],
        "1 ising bpnn_d 1 3 - 8 5",
        "2 ising gin 1 5 - 9 5",
    ]
    assert list(map(" ".join, sbm[3:])) == ["1 sbm bpnn_d 1 0.1 - 0.1 3", "No better than untrained: rank 1."]
    pooled = rows_of(tmp_path / "report/comparison.csv")
    assert [(row["rank"], row["initial_val_rmse_mean"]) for row in pooled] == [
        ("1", "8.0"),
        ("2", "9.0"),
        ("1", "0.1"),
    ]


def test_each_domains_curves_have_its_bp_line(tmp_path, monkeypatch):
    write_two_domains(tmp_path)
    figures = []
    monkeypatch.setattr("bpnn_lit.report.compare.save_figure", lambda figure, path: figures.append(figure))
    report([tmp_path])
    lines = [[line for line in axes.lines if line.get_label() == "plain BP"] for axes in figures[0].axes]
    assert [line.get_ydata()[0] for (line,) in lines] == [5, 3]


def test_another_metric_and_one_that_is_not_finite(sweep):
    write_run(sweep / "4", math.inf, model="neurosat")
    assert json.loads((sweep / "4/metrics.json").read_text())["val_rmse"] is None
    report([sweep], sweep / "elsewhere", metric="converged_fraction")
    assert [row["model"] for row in rows_of(sweep / "elsewhere/comparison.csv")] == [
        "bpnn_d",
        "gin",
        "neurosat",
    ]
    with pytest.raises(ConfigError, match=r"'accuracy'.*val_rmse"):
        report([sweep], metric="accuracy")


def test_failed_unfinished_and_damaged_runs_are_named_and_left_out(sweep):
    (sweep / "0/metrics.json").unlink()
    (sweep / "0/error.txt").write_text("no such family\n")
    (sweep / "1/metrics.json").unlink()
    (sweep / "2/metrics.json").write_text('{"val_rmse": ')
    printed = report([sweep])
    for reason in ("0 failed: no such family", "1 has not finished", "2/metrics.json is damaged"):
        assert reason in printed
    assert len(rows_of(sweep / "report/runs.csv")) == 1


def test_no_runs(tmp_path):
    with pytest.raises(FormatError, match="no finished run"):
        report([tmp_path])
    with pytest.raises(FormatError, match="not a folder"):
        report([tmp_path / "missing"])


def test_a_name_stays_text_in_a_report(sweep):
    write_run(sweep / "4", 0.5, typed=["note"], note=HOSTILE)
    assert "\x1b" not in report([sweep])
    for name in ("comparison.csv", "runs.csv"):
        assert rows_of(sweep / "report" / name)[0]["note"].startswith("'=1+1")
    assert r"=1+1 \| &lt;b&gt;\$" in (sweep / "report/comparison.md").read_text()


@pytest.mark.parametrize("text", [HOSTILE, r"\${a}", r"\\${a}\\", "${", "on"])
def test_a_stored_config_gives_text_back_as_it_was(tmp_path, text):
    files.write_config(tmp_path, {"names": [text]})
    assert files.read_config(tmp_path) == {"names": [text]}
    assert OmegaConf.load(tmp_path / "config.yaml").names[0] == text


def test_a_name_stays_text_in_a_run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("${oc.env:HOME}").mkdir()
    write_dataset(Path("${oc.env:HOME}"), family=HOSTILE)
    first = train(small(r"\${oc.env:HOME}", "plots=true"), "run")
    printed = capsys.readouterr().out
    assert "=1+1" in printed and "\x1b" not in printed
    assert rows_of("run/predictions.csv")[0]["family"].startswith("'=1+1")
    assert Run.read(Path("run")).predictions()[0]["family"].startswith("=1+1")
    assert train(["resume=run"], "run")["val_rmse"] == first["val_rmse"]
