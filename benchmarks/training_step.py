"""A whole training step of each domain's default, on both kernel paths."""

from pathlib import Path
from typing import Any

import hydra
import torch
from omegaconf import OmegaConf

import bpnn_lit
from benchmarks.harness import Setup, measure, rmse, times_as
from bpnn_lit.domains.batching import cut_into_batches
from bpnn_lit.domains.example import Example
from bpnn_lit.nn import Architecture, build_model
from bpnn_lit.report.tables import markdown_table
from bpnn_lit.training.clipping import clip_gradients
from bpnn_lit.training.plugins import bound

DEFAULTS = {"sat": "bpnn_d", "ising": "bpnn_message", "sbm": "bpnn_message"}
STEPS = 5  # In a row, as in training. A lone step would find the caches filled by the other path's.


class Stepper:
    """Collates, runs forward and backward, clips and updates. Each call is one step on the same graphs."""

    def __init__(self, config: dict[str, Any], examples: list[Example], kernels: str) -> None:
        self.graphs = [example.graph for example in examples]
        self.ln_z = torch.tensor([example.ln_z for example in examples], dtype=torch.float64)
        switches = {key: config[key] for key in ("head", "invariance", "double_counting")}
        torch.manual_seed(0)
        self.model = build_model(
            Architecture.from_dict(config["model"] | switches).sized_for(self.graphs), kernels
        )
        self.optimizer = torch.optim.AdamW(self.model.parameters(), config["optimizer"]["lr"], fused=True)
        self.steps, self.error = 0, ""

    def take_turn(self) -> None:
        for _ in range(STEPS):
            self()

    def __call__(self) -> None:
        self.steps += 1
        torch.default_generator.manual_seed(self.steps)  # Both paths draw the same random depths.
        estimates = self.model(self.model.collate(self.graphs)).ln_z
        self.optimizer.zero_grad()
        torch.nn.functional.huber_loss(estimates, self.ln_z).backward()
        clip_gradients(self.optimizer.param_groups[0]["params"], 1.0)
        self.optimizer.step()
        if self.steps <= 2 * STEPS:  # Later on, Adam has blown the paths' rounding up into different weights.
            self.error = rmse(estimates.tolist(), self.ln_z.tolist())


def first_batch(domain: str, model: str) -> tuple[dict[str, Any], list[Example]]:
    """The config of `domain=… model=…`, and as many of its training graphs as go into one step."""
    with hydra.initialize_config_dir(str(Path(bpnn_lit.__file__).with_name("conf")), version_base="1.3"):
        config: Any = OmegaConf.to_container(
            hydra.compose("config", [f"domain={domain}", f"model={model}"]), resolve=True
        )
    examples = bound("domain", config["domain"])().examples()["train"]
    return config, cut_into_batches(examples, config["batch"]["size"], config["batch"]["max_edges"])[0]


def training_step(setup: Setup) -> str:
    table = []
    for domain, model in DEFAULTS.items():
        config, examples = first_batch(domain, model)
        steppers = [Stepper(config, examples, kernels) for kernels in ("compiled", "torch")]
        compiled, reference = measure([stepper.take_turn for stepper in steppers], setup.brief_repeats)
        times = [timing.text(1e-3 * STEPS) for timing in (compiled, reference)]
        times.append(times_as(reference.median / compiled.median))
        table.append(
            [f"{domain}, {model}", str(len(examples)), *times, " and ".join(s.error for s in steppers)]
        )
    return markdown_table(
        ["Default", "Graphs", "Compiled, ms", "Torch, ms", "Ratio", f"RMSE at step {2 * STEPS}"], table
    )
