"""Saving a model, and opening one. Opening runs no code from the file."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import torch
from torch import Tensor

from bpnn_lit import limits, model_file
from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.registry import build_model


class SavedModel(NamedTuple):
    """A model in evaluation mode, the `simplify` setting that it was trained with, and its calibration."""

    model: Model
    simplify: str
    extras: dict[str, Any]


def save_model(
    path: str | os.PathLike[str],
    model: Model,
    simplify: str = "none",
    extras: Mapping[str, Any] | None = None,
) -> None:
    """`extras` holds what JSON can, and numpy arrays as the values of its dictionaries, at any depth."""
    weights = {
        name: np.array(tensor.numpy(force=True), order="C") for name, tensor in model.state_dict().items()
    }
    arrays, metadata = model_file.packed(model.architecture.to_dict(), simplify, extras or {})
    write_atomically(path, safetensors.numpy.save(weights | arrays, metadata))


def load_model(path: str | os.PathLike[str], kernels: str = "auto") -> SavedModel:
    """Open a model file, or the one in a run folder."""
    with model_file.opened(path) as stored:
        architecture = Architecture.from_dict(stored.architecture)
        _check_shapes(architecture, stored.weights)
        weights = {name: torch.tensor(stored.file.get_tensor(name)) for name in stored.weights}
        _check_values(weights)
    with torch.random.fork_rng(devices=[]):  # Opening a model must not move the caller's random numbers.
        model = build_model(architecture, kernels)
    model.load_state_dict(weights)
    return SavedModel(model.eval(), stored.simplify, stored.extras)


def _check_shapes(architecture: Architecture, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Compare with a model that has no storage, so that a file's claims allocate nothing."""
    with torch.device("meta"):
        expected = build_model(architecture).state_dict()
    limits.check("model_parameters", sum(tensor.numel() for tensor in expected.values()))
    for name in sorted({*expected, *shapes}):
        if name not in expected or shapes.get(name) != tuple(expected[name].shape):
            raise ConfigError(f"the weights {name!r} do not match its architecture")


def _check_values(weights: Mapping[str, Tensor]) -> None:
    for name, tensor in weights.items():
        if tensor.dtype not in (torch.float32, torch.float64) or not tensor.isfinite().all():
            raise ValueError(f"the weights {name!r} are not finite float32 or float64 numbers")
