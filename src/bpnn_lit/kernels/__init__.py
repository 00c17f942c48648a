"""Message updates: a torch reference for any device and a compiled path for CPUs, behind one interface."""

import torch

from bpnn_lit.errors import ConfigError
from bpnn_lit.kernels.compiled.ops import CompiledKernels
from bpnn_lit.kernels.interface import Kernels
from bpnn_lit.kernels.reference import TorchKernels

__all__ = ["Kernels", "select_kernels"]


def select_kernels(choice: str, device: torch.device) -> Kernels:
    """`auto` is the compiled path on a CPU and the torch path elsewhere."""
    if choice not in ("auto", "compiled", "torch"):
        raise ConfigError(f"kernels must be auto, compiled or torch, not {choice!r}")
    if choice == "compiled" and device.type != "cpu":
        raise ConfigError(f"kernels=compiled runs on the CPU only, not on {device.type}; use kernels=auto")
    return CompiledKernels() if choice != "torch" and device.type == "cpu" else TorchKernels()
