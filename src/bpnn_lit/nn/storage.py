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
from bpnn_lit.nn.bpnn import MaxProduct
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.registry import build_model
from bpnn_lit.shipped import NAMES, shipped_path
from bpnn_lit.user_code import require_trusted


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
    if isinstance(model, MaxProduct):
        raise ConfigError("max-product has no model file: it has no weights, and does not estimate ln Z")
    weights = {
        name: np.array(tensor.numpy(force=True), order="C") for name, tensor in model.state_dict().items()
    }
    arrays, metadata = model_file.packed(model.architecture.to_dict(), simplify, extras or {})
    write_atomically(path, safetensors.numpy.save(weights | arrays, metadata))


def load_model(path: str | os.PathLike[str], kernels: str = "auto") -> SavedModel:
    """Open a model file, the one in a run folder, or a shipped model by its name."""
    if path in NAMES and not model_file.model_file(path).is_file():  # A folder of formulas may be called cnf.
        path = shipped_path(str(path))
    with model_file.opened(path) as stored:
        architecture = Architecture.from_dict(stored.architecture)
        _check_shapes(stored.weights, _expected_weights(architecture))  # Before any is read.
        weights = {name: stored.file.get_tensor(name) for name in stored.weights}
        model = restored_model(architecture, weights, kernels)
    return SavedModel(model, stored.simplify, stored.extras)


def restored_model(architecture: Architecture, arrays: Mapping[str, Any], kernels: str = "auto") -> Model:
    """In evaluation mode, from what a file claims. Raises ValueError if the two do not fit."""
    expected, weights = _expected_weights(architecture), {name: torch.tensor(a) for name, a in arrays.items()}
    _check_shapes({name: tuple(weight.shape) for name, weight in weights.items()}, expected)
    _check_values(weights, expected)
    model = _blank_model(architecture, kernels)
    model.load_state_dict(weights)
    return model.eval()


def rebuilt_model(architecture: Architecture) -> Model:
    """An untrained model of an architecture that a file claims, with the checks that `load_model` makes."""
    _expected_weights(architecture)
    return _blank_model(architecture, "auto")


def _blank_model(architecture: Architecture, kernels: str) -> Model:
    with torch.random.fork_rng(devices=[]):  # Opening a model must not move the caller's random numbers.
        return build_model(architecture, kernels)


def _expected_weights(architecture: Architecture) -> dict[str, Tensor]:
    """From a model that has no storage, so that a file's claims allocate nothing."""
    for section in architecture.outside_parts.values():
        require_trusted(section["_target_"])
    try:
        with torch.device("meta"):
            expected = build_model(architecture).state_dict()
    except RuntimeError:
        if not architecture.outside_parts:
            raise
        # The user's constructor reads its tensors.
        expected = _blank_model(architecture, "auto").state_dict()
    limits.check("model_parameters", sum(tensor.numel() for tensor in expected.values()))
    return expected


def _check_shapes(shapes: Mapping[str, tuple[int, ...]], expected: Mapping[str, Tensor]) -> None:
    for name in sorted({*expected, *shapes}):
        if name not in expected or shapes.get(name) != tuple(expected[name].shape):
            raise ConfigError(f"the weights {name!r} do not match its architecture")


def _check_values(weights: Mapping[str, Tensor], expected: Mapping[str, Tensor]) -> None:
    for name, tensor in weights.items():
        is_real = tensor.dtype in (torch.float32, torch.float64) and tensor.isfinite().all()
        if expected[name].is_floating_point() and not is_real:
            raise ValueError(f"the weights {name!r} are not finite float32 or float64 numbers")
