"""What every stored calibration shares: its quantile, its format version and how it is read back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.errors import FormatError

COVERAGE = 0.9
FORMAT_VERSION = 1


def conformal_quantile(scores: ArrayLike) -> float:
    """A value that a new score, exchangeable with these, stays under with probability at least COVERAGE.

    It is infinite for fewer than nine scores.
    """
    ordered = np.sort(np.nan_to_num(scores, nan=np.inf, posinf=np.inf))
    rank = math.ceil((len(ordered) + 1) * COVERAGE - 1e-9)
    return float(ordered[rank - 1]) if rank <= len(ordered) else math.inf


def stored_section(
    extras: Mapping[str, Any], name: str, newest: int = FORMAT_VERSION
) -> Mapping[str, Any] | None:
    section = extras.get(name)
    if section is None:
        return None
    version = section.get("format_version") if isinstance(section, dict) else None
    if type(version) is not int:
        raise FormatError(f"the model's {name} is damaged")
    if version > newest:
        raise FormatError(f"the model's {name} is newer than this release reads; upgrade bpnn-lit")
    return section


def stored_array(section: Mapping[str, Any], key: str, *shape: int) -> NDArray[np.float64]:
    """Finite numbers of this shape, -1 standing for any length."""
    try:
        array = np.array(section.get(key), np.float64)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    fits = array.ndim == len(shape) and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
    if not fits or not (np.abs(array) < 1e30).all():
        raise FormatError(f"the model's calibration is damaged: {key} does not hold the numbers it should")
    return array
