import math
import re
from pathlib import Path

import pytest
import torch
import yaml
from runs import command, shrink_every_run, small, write_dataset

import bpnn_lit
from bpnn_lit.errors import ConfigError, UnsupportedGraphError
from bpnn_lit.train import train
from bpnn_lit.training.config import flatten
from bpnn_lit.training.devices import device_arguments
from bpnn_lit.training.settings import StrategySettings

CONF = Path(bpnn_lit.__file__).parent / "conf"
FORMULAS, PAIRWISE = {"sat"}, {"ising", "sbm", "sbm_weak"}


def options(group):
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def test_the_domain_then_the_pair_then_the_preset_then_the_command_line_wins(tmp_path, capsys):
    files = {
        "domain/mine.yaml": "defaults: [ising]",
        "recipe/mine.yaml": "model: {layers: 11}\nhead: bethe\ninvariance: none\noptimizer: {lr: 0.11}",
        "recipe/pair/mine-bpnn_message.yaml": "model: {layers: 12}\ninvariance: permutation",
        "experiment/ours.yaml": "defaults: [{override /domain: mine}, {override /model: bpnn_message}]\n"
        "head: learned\noptimizer: {lr: 0.13}",
    }
    for name, text in files.items():
        path = tmp_path / "presets" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text if name.startswith("domain") else f"# @package _global_\n{text}")

    def chosen(*overrides):
        assert command("--config-dir", "presets", "--cfg", "job", *overrides) == 0
        config = yaml.safe_load(capsys.readouterr().out)
        return config["model"]["layers"], config["head"], config["invariance"], config["optimizer"]["lr"]

    assert chosen("domain=mine") == (11, "bethe", "none", 0.11)
    assert chosen("domain=mine", "model=bpnn_message") == (12, "bethe", "permutation", 0.11)
    assert chosen("experiment=ours") == (12, "learned", "permutation", 0.13)
    typed = ["model.layers=14", "head=bethe", "invariance=pooled", "optimizer.lr=0.14"]
    assert chosen("experiment=ours", *typed) == (14, "bethe", "pooled", 0.14)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("domain.root=nowhere", "nowhere"),
        ("domain.families=[nope]", "nope"),
        ("+domain.colour=red", "colour"),
        ("domain._target_=builtins.print", "builtins.print|domain"),
        ("model.layers=0", "layers"),
        ("optimizer.lr=fast", "optimizer.lr='fast'"),
        ("optimizer.lr=nan", "optimizer.lr=nan"),
        ("+optimizer.momentum=0.9", "optimizer.momentum=0.9: there is no such setting"),
        ("trainer.max_epochs=-1", "trainer.max_epochs=-1"),
        ("+trainer.max_epoks=1", "max_epoks"),
        ("+trainer.devices=2", "strategy="),
        ("strategy.devices=2", "ddp_cpu"),
        ("kernels=quick", "kernels='quick'"),
        ("seed=${nope}", "nope"),
        ("logger.kind=off", "logger.kind='off'"),
        ("~loss", "loss"),
        ("init_from=nothing", "nothing"),
        ("+callbacks.mine._target_=math.sqrt", "callbacks.mine"),
        ("compare_default.timeout=0", "compare_default.timeout=0"),
        ("resume=nothing", "not a run folder"),
    ],
)
def test_a_bad_setting_gets_one_line_that_names_it(dataset, capsys, override, cause):
    assert command(*small(dataset, override), "hydra.run.dir=run") == 1
    printed = capsys.readouterr()
    assert re.fullmatch(f"error: .*({cause}).*\n", printed.out + printed.err)
    assert not Path("run/last.ckpt").exists()


@pytest.mark.parametrize("override", ["head=clever", "model=nope", "optimiser.lr=1", "seed=0,1", "seed=["])
def test_hydras_own_refusals_have_no_traceback(capsys, override):
    assert command(override) == 1
    printed = capsys.readouterr().err
    assert override.partition("=")[0] in printed
    assert "Traceback" not in printed
    with pytest.raises(ConfigError):
        train([override], "run")


def test_options_may_come_between_overrides(capsys):
    assert command("seed=1", "--cfg", "job", "threads=2", "--package", "optimizer", "optimizer.lr=0.5") == 0
    assert yaml.safe_load(capsys.readouterr().out)["lr"] == 0.5


def test_a_malformed_file_stops_the_run(tmp_path, capsys):
    train(small(write_dataset(tmp_path), "trainer.max_epochs=0"), "sound")  # Compiling prints lines too.
    capsys.readouterr()
    (tmp_path / "g3.cnf").write_text("p cnf 2 1\n1 two 0\n")
    assert command(*small(tmp_path)) == 1
    assert re.fullmatch(r"error: .*g3\.cnf: line 2: .*\n", capsys.readouterr().err)


def test_a_folder_that_cannot_be_made_gets_one_line(dataset, capsys):
    Path("taken").write_text("a file")
    assert command(*small(dataset), "hydra.run.dir=taken/run") == 1
    assert re.fullmatch(r"error: .*taken.*\n", capsys.readouterr().err)


@pytest.mark.parametrize("strategy", ["gpu", "ddp"])
def test_a_gpu_strategy_without_a_gpu_says_so(dataset, monkeypatch, strategy):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(ConfigError, match="needs a GPU"):
        train(small(dataset, f"strategy={strategy}"), "run")


@pytest.mark.parametrize("starts", [False, True], ids=["old driver", "old GPU"])
def test_a_gpu_that_torch_counts_but_cannot_use(dataset, monkeypatch, capsys, starts):
    def no_kernel(*arguments, **options):
        raise RuntimeError("no kernel image")

    with monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "device_count", lambda: 1)
        patch.setattr(torch.cuda, "is_available", lambda: starts)
        patch.setattr(torch, "ones", no_kernel)
        auto, gpu = (StrategySettings(accelerator=a, devices=1, distributed=False) for a in ("auto", "gpu"))
        assert device_arguments(auto, "auto")["accelerator"] == "cpu"
        reason = "no kernel image" if starts else "cannot start CUDA"
        assert reason in capsys.readouterr().err
        with pytest.raises(ConfigError, match=reason):
            device_arguments(gpu, "auto")


def test_a_run_on_cuda_asks_for_deterministic_sums(dataset, monkeypatch):
    def stop(**arguments):
        raise ConfigError(f"{arguments['accelerator']} {arguments['deterministic']}")

    monkeypatch.setattr("bpnn_lit.training.devices._accelerator", lambda *_: "cuda")
    monkeypatch.setattr("bpnn_lit.training.fit.Trainer", stop)
    for typed, passed in (([], "warn"), (["+trainer.deterministic=false"], "False")):
        with pytest.raises(ConfigError, match=f"cuda {passed}"):
            train(small(dataset, *typed), "run")


@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed"])
def test_another_precision_trains_the_same_model(dataset, precision):
    settings = small(dataset, "kernels=torch")
    usual, other = train(settings, "32"), train([*settings, f"+trainer.precision={precision}"], "run")
    assert other["val_rmse"] == pytest.approx(usual["val_rmse"], rel=1e-2)
    assert other["best_epoch"] == usual["best_epoch"] > 0


@pytest.mark.parametrize("precision", ["16-true", "bf16-true"])
def test_half_precision_weights_are_refused(dataset, precision):
    with pytest.raises(ConfigError, match=f"precision={precision}: messages need float32"):
        train(small(dataset, f"+trainer.precision={precision}"), "run")


@pytest.mark.parametrize("model", options("model"))
@pytest.mark.parametrize("domain", sorted({*options("domain")} - {"unlabelled", "races"}))  # No `model`.
def test_every_pair_trains_or_is_refused_with_a_reason(domain, model, dataset, monkeypatch):
    shrink_every_run(monkeypatch)
    root = [f"domain.root='{dataset}'"] if domain == "files" else []
    overrides = [f"domain={domain}", f"model={model}", "logger=csv", "plots=false", *root]
    if (model == "neurosat" and domain not in FORMULAS) or (model == "gin" and domain not in PAIRWISE):
        with pytest.raises(UnsupportedGraphError, match=f"{model} (needs|reads|takes)"):
            train(overrides, "run")
        return
    metrics = train(overrides, "run")
    assert math.isfinite(metrics["val_rmse"])
    if model != "bp":
        steps = torch.load("run/last.ckpt", weights_only=True)["optimizer_states"][0]["state"]
        assert any(state["exp_avg"].abs().max() > 0 for state in steps.values())


def test_the_manual_lists_each_setting_with_its_default():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text(encoding="utf-8")
    section = manual.partition("## Keys")[2].partition("\n## ")[0]
    listed = {
        key: yaml.safe_load(value) for key, value in re.findall(r"\| `(\S+)` \| `?(\S+?)`? \|", section)
    }
    config = yaml.safe_load((CONF / "config.yaml").read_text())
    assert listed == flatten({key: config[key] for key in config.keys() - {"defaults", "hydra", "simplify"}})
