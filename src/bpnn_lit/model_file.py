"""The model file's container: safetensors, with all but the arrays as text and JSON in its metadata.

This is apart from `nn`, so that finding a file and reading its extras do not import torch.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
from numpy.typing import NDArray

from bpnn_lit.errors import FormatError

MODEL_FILE = "model.safetensors"
FORMAT_VERSION = 2

# From version 2, the array extras[a][b] is the tensor "extras/a/b". All other tensors are the weights.
_EXTRAS = "extras/"


class Contents(NamedTuple):
    """`weights` has the shape of each of the network's tensors, which `file.get_tensor` then reads."""

    architecture: dict[str, Any]
    simplify: str
    extras: dict[str, Any]
    weights: dict[str, tuple[int, ...]]
    file: Any


def model_file(path: str | os.PathLike[str]) -> Path:
    """The model in a run folder, or `path` itself if it is not a folder."""
    return Path(path, MODEL_FILE) if Path(path).is_dir() else Path(path)


def read_extras(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What `save_model` was given as `extras`, from a model file or a run folder."""
    with opened(path) as contents:
        return contents.extras


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Contents]:
    """A `ValueError`, here or in the block, becomes a `FormatError` that names the file."""
    file = model_file(path)
    if not file.is_file():
        raise FormatError(f"{file}: there is no such model file")
    try:
        with safetensors.safe_open(file, "np") as stored:
            yield _contents(file, stored)
    except FormatError:
        raise
    # numpy raises TypeError for a type of number that it lacks.
    except (safetensors.SafetensorError, OSError, ValueError, TypeError, RecursionError) as error:
        raise FormatError(f"{file}: damaged, or not a model file ({error})") from error


def packed(
    architecture: Mapping[str, Any], simplify: str, extras: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """The tensors that go beside the weights, and the metadata."""
    arrays: dict[str, NDArray[Any]] = {}

    def without_arrays(section: Mapping[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
        rest = {}
        for key, value in section.items():
            if not isinstance(value, np.ndarray):
                rest[key] = without_arrays(value, (*path, key)) if isinstance(value, Mapping) else value
            elif any(not isinstance(part, str) or "/" in part for part in (*path, key)):
                raise ValueError(f"the keys above an array must be text with no '/', not {(*path, key)}")
            else:
                arrays[_EXTRAS + "/".join((*path, key))] = np.array(value, order="C")
        return rest

    metadata = {
        "format_version": str(FORMAT_VERSION),
        "architecture": json.dumps(dict(architecture)),
        "simplify": simplify,
        "extras": json.dumps(without_arrays(extras, ())),
    }
    return arrays, metadata


def _contents(file: Path, stored: Any) -> Contents:
    metadata = stored.metadata() or {}
    version = int(metadata.get("format_version", 0))
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{file}: model format {version} is newer than this release reads ({FORMAT_VERSION}); "
            "upgrade bpnn-lit"
        )
    architecture, extras = (json.loads(metadata.get(key, "null")) for key in ("architecture", "extras"))
    if version < 1 or not isinstance(architecture, dict) or not isinstance(extras, dict):
        raise ValueError("its metadata does not describe a model")
    if metadata.get("simplify") not in ("none", "exact"):
        raise ValueError(f"simplify is {metadata.get('simplify')!r}")
    weights = {}
    for name in stored.keys():  # noqa: SIM118
        if name.startswith(_EXTRAS):
            _put(extras, name, stored.get_tensor(name))
        else:
            weights[name] = tuple(stored.get_slice(name).get_shape())
    return Contents(architecture, metadata["simplify"], extras, weights, stored)


def _put(extras: dict[str, Any], name: str, array: NDArray[Any]) -> None:
    *path, key = name.removeprefix(_EXTRAS).split("/")
    section: Any = extras
    for part in path:
        section = section.get(part)
        if not isinstance(section, dict):
            raise ValueError(f"the array {name!r} belongs to no section of its extras")
    section[key] = array
