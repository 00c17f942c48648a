"""Small real training runs, in this process or another, and ways to look at what they leave."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from oracles import enumerate_graph, random_formula, random_tables
from safetensors.torch import load_file

from bpnn_lit.formats import write
from bpnn_lit.train import main
from bpnn_lit.training.config import plain_config

TRAIN = [sys.executable, "-m", "bpnn_lit.train"]


def write_dataset(folder, labels=None, family="tables"):
    """Seven training graphs, five for validation and two for testing, of mixed shapes, enumerated."""
    rng = np.random.default_rng(5)
    lines = ["path,ln_z,family,split"]
    for index, split in enumerate(["train"] * 7 + ["val"] * 5 + ["test"] * 2):
        if index % 2:
            graph, name = random_formula(rng, max_width=3), f"g{index}.cnf"
        else:
            graph, name = random_tables(rng, factors=6 + index, max_arity=2 + index % 4 // 2), f"g{index}.uai"
        write(graph, folder / name)
        ln_z = (labels or {}).get(name, enumerate_graph(graph)[0])
        lines.append(f'{name},{ln_z!r},"{"formulas" if index % 2 else family}",{split}')
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    return folder


def small(root, *overrides):
    """Overrides for a run of a fraction of a second. Later ones replace earlier ones."""
    settings = [
        *("domain=files", f"domain.root='{root}'", "model=bpnn_d", "head=learned", "invariance=pooled"),
        *("model.layers=2", "model.min_layers=null", "model.tied=false", "model.converge=false"),
        *("trainer.max_epochs=3", "trainer.check_val_every_n_epoch=1", "batch.size=3", "optimizer.lr=0.01"),
        *(
            "common_error_weight=1",
            "convergence_weight=0",
            "optimizer.warmup_epochs=0",
            "logger=csv",
            "plots=false",
            "compare_default.graphs=0",
            *overrides,
        ),
    ]
    return list({setting.partition("=")[0]: setting for setting in settings}.values())


def command(*arguments, main=main):
    """`python -m bpnn_lit.train`, or another entry point, in this process. Returns its exit status."""
    with mock.patch.object(sys, "argv", ["train", *map(str, arguments)]):
        try:
            main()
        except SystemExit as stop:
            return stop.code
    return 0


def start(arguments, folder):
    """A command in a process group of its own, as a shell would start it."""
    return subprocess.Popen(
        list(map(str, arguments)),
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def weights_of(folder):
    """The kept weights followed by the last ones, as a vector."""
    kept = load_file(Path(folder, "model.safetensors"))
    last = torch.load(Path(folder, "last.ckpt"), weights_only=True)["state_dict"]
    return torch.cat([weights[name].flatten() for weights in (kept, last) for name in sorted(weights)])


def shrink(config):
    """A preset's config with few graphs and one epoch, and all else as it is."""
    config["trainer"]["max_epochs"] = min(config["trainer"]["max_epochs"], 1)
    config["compare_default"]["graphs"] = min(config["compare_default"]["graphs"], 1)
    if "tuning_steps" in config:
        config["tuning_steps"] = min(config["tuning_steps"], 1)
    domain = config["domain"]
    sizes = {"graphs": 6, "train_graphs": 2, "val_graphs": 2, "test_graphs": 1, "nodes": 6, "epoch_steps": 4}
    for key, most in sizes.items():
        if isinstance(domain.get(key), int):
            domain[key] = min(domain[key], most)
    if domain.get("shifts"):
        domain["shifts"] = dict(list(domain["shifts"].items())[:1])
    return config


def shrink_every_run(monkeypatch):
    monkeypatch.setattr("bpnn_lit.train.plain_config", lambda *parts: shrink(plain_config(*parts)))
