"""Model files: safetensors weights, with all else as JSON in the metadata. Opening one runs no code."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from bpnn_lit import limits
from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.model_path import model_file
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.registry import build_model

FORMAT_VERSION = 1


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
    weights = {name: tensor.detach().cpu().contiguous() for name, tensor in model.state_dict().items()}
    metadata = {
        "format_version": str(FORMAT_VERSION),
        "architecture": json.dumps(model.architecture.to_dict()),
        "simplify": simplify,
        "extras": json.dumps(dict(extras or {})),
    }
    write_atomically(path, safetensors.torch.save(weights, metadata))


def load_model(path: str | os.PathLike[str], kernels: str = "auto") -> SavedModel:
    """Open a model file, or the one in a run folder."""
    file = model_file(path)
    if not file.is_file():
        raise FormatError(f"{file}: there is no such model file")
    try:
        with safetensors.safe_open(file, "pt") as stored:
            architecture, simplify, extras = _parse_metadata(file, stored.metadata() or {})
            shapes = {name: tuple(stored.get_slice(name).get_shape()) for name in stored.keys()}  # noqa: SIM118
            _check_shapes(architecture, shapes)
            weights = {name: stored.get_tensor(name) for name in shapes}
        _check_values(weights)
    except FormatError:
        raise
    except (safetensors.SafetensorError, OSError, ValueError, RecursionError) as error:
        raise FormatError(f"{file}: damaged, or not a model file ({error})") from error
    with torch.random.fork_rng(devices=[]):  # Opening a model must not move the caller's random numbers.
        model = build_model(architecture, kernels)
    model.load_state_dict(weights)
    return SavedModel(model.eval(), simplify, extras)


def _parse_metadata(file: Path, metadata: Mapping[str, str]) -> tuple[Architecture, str, dict[str, Any]]:
    version = int(metadata.get("format_version", 0))
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{file}: model format {version} is newer than this release reads ({FORMAT_VERSION}); "
            "upgrade bpnn-lit"
        )
    settings, extras = (json.loads(metadata.get(key, "null")) for key in ("architecture", "extras"))
    if version < 1 or not isinstance(settings, dict) or not isinstance(extras, dict):
        raise ValueError("its metadata does not describe a model")
    if metadata.get("simplify") not in ("none", "exact"):
        raise ValueError(f"simplify is {metadata.get('simplify')!r}")
    return Architecture.from_dict(settings), metadata["simplify"], extras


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
