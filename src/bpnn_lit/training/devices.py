"""Which processes and devices a run uses."""

import os
from typing import Any

from bpnn_lit.errors import ConfigError
from bpnn_lit.training.settings import StrategySettings


def launcher() -> str | None:
    """Who started this process as one of several, if anyone did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    # Only srun sets SLURM_STEP_NUM_TASKS. A batch script that asks for many tasks is still one process.
    return "srun" if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 else None


def global_rank() -> int:
    return int(os.environ[{"torchrun": "RANK", "srun": "SLURM_PROCID"}[name]]) if (name := launcher()) else 0


def device_arguments(strategy: StrategySettings, kernels: str) -> dict[str, Any]:
    """The part of a Trainer's arguments that says where it runs."""
    import torch
    from pytorch_lightning.plugins import environments

    from bpnn_lit.training.adapters import GraphDDP

    gpus = torch.cuda.device_count()
    if strategy.accelerator == "gpu" and not gpus:
        instead = "ddp_cpu" if strategy.distributed else "cpu"
        raise ConfigError(
            f"this strategy needs a GPU, and torch finds no CUDA device; use strategy={instead}"
        )
    if strategy.accelerator == "gpu" and kernels == "compiled":
        raise ConfigError("kernels=compiled runs only on CPUs; use kernels=auto on a GPU")
    # Not Lightning's "auto": that would pick Apple's MPS, which lacks the float64 that ln Z is summed in.
    on_gpu = bool(gpus) and strategy.accelerator != "cpu" and kernels != "compiled"
    accelerator = "cuda" if on_gpu else "cpu"
    started_by = launcher()
    devices, nodes = strategy.devices, 1

    environment: Any
    if started_by == "torchrun":
        environment = environments.TorchElasticEnvironment()
        devices = int(os.environ["LOCAL_WORLD_SIZE"])
        nodes = int(os.environ["WORLD_SIZE"]) // devices
    elif started_by == "srun":
        environment = environments.SLURMEnvironment(auto_requeue=False)
        nodes = int(os.environ["SLURM_NNODES"])
        devices = int(os.environ["SLURM_STEP_NUM_TASKS"]) // nodes
    else:
        environment = environments.LightningEnvironment()

    if not strategy.distributed:
        if started_by and (devices, nodes) != (1, 1):
            raise ConfigError(f"{started_by} started several processes; use strategy=ddp or strategy=ddp_cpu")
        if devices != 1:
            raise ConfigError(f"strategy.devices={devices}: several devices need strategy=ddp or ddp_cpu")
        return {"accelerator": accelerator, "devices": 1, "plugins": [environment]}
    return {
        "accelerator": accelerator,
        "devices": devices,
        "num_nodes": nodes,
        "strategy": GraphDDP(already_started=bool(started_by)),
        "plugins": [environment],
    }
