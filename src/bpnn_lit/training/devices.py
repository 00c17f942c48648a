"""Which processes and devices a run uses."""

import os
import sys
from typing import Any

from bpnn_lit.errors import ConfigError
from bpnn_lit.training.settings import StrategySettings
from bpnn_lit.training.slurm import tasks_of_step


def launcher() -> str | None:
    """Who started this process as one of several, if anyone did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    return "srun" if tasks_of_step() > 1 else None


def global_rank() -> int:
    return int(os.environ[{"torchrun": "RANK", "srun": "SLURM_PROCID"}[name]]) if (name := launcher()) else 0


def device_arguments(strategy: StrategySettings, kernels: str) -> dict[str, Any]:
    """The part of a Trainer's arguments that says where it runs."""
    from pytorch_lightning.plugins import environments

    from bpnn_lit.training.adapters import GraphDDP, SrunEnvironment

    accelerator = _accelerator(strategy, kernels)
    started_by = launcher()
    devices, nodes = strategy.devices, 1

    environment: Any
    if started_by == "torchrun":
        environment = environments.TorchElasticEnvironment()
        devices = int(os.environ["LOCAL_WORLD_SIZE"])
        nodes = int(os.environ["WORLD_SIZE"]) // devices
    elif started_by == "srun":
        environment = SrunEnvironment(auto_requeue=False)
        nodes = int(os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES", "1"))
        devices, left_over = divmod(tasks_of_step(), nodes)
        if left_over or "," in os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""):
            raise ConfigError("srun started more tasks on some nodes than on others; use --ntasks-per-node")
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


def _accelerator(strategy: StrategySettings, kernels: str) -> str:
    """Not Lightning's "auto": that would pick Apple's MPS, which lacks the float64 that ln Z is summed in."""
    import torch

    if strategy.accelerator == "cpu" or (strategy.accelerator == "auto" and kernels == "compiled"):
        return "cpu"
    counted = torch.cuda.device_count()
    fault = _gpu_fault(try_it=not strategy.distributed) if counted else "torch finds no CUDA device"
    if strategy.accelerator == "auto":
        if counted and fault:
            print(f"bpnn: training on the CPU, since {fault}", file=sys.stderr)
        return "cpu" if fault else "cuda"
    if fault:
        instead = "ddp_cpu" if strategy.distributed else "cpu"
        raise ConfigError(f"this strategy needs a GPU, and {fault}; use strategy={instead}")
    if kernels == "compiled":
        raise ConfigError("kernels=compiled runs only on CPUs; use kernels=auto on a GPU")
    return "cuda"


def _gpu_fault(try_it: bool) -> str | None:
    """torch counts a GPU even when the driver is too old for it, or it has no code for that GPU.

    Trying one takes memory on the first GPU, so the processes of a distributed run do not.
    """
    import torch

    if not torch.cuda.is_available():
        return "torch counts a GPU but cannot start CUDA"
    try:
        if try_it:
            torch.ones(1, device="cuda").item()
    except (RuntimeError, AssertionError) as error:
        return f"torch cannot run on the GPU ({str(error).partition(chr(10))[0]})"
    return None
