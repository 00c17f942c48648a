"""What the iterative baselines share: their result, and the loop that runs their sweeps."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Approximation:
    """An estimate of ln Z, with a marginal per variable (None when Z was found to be 0)."""

    ln_z: float
    marginals: list[NDArray[np.float64]] | None
    converged: bool
    sweeps: int


def deadline_after(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def iterate(
    sweep: Callable[[], float], max_sweeps: int, tolerance: float, deadline: float
) -> tuple[bool, int]:
    """Repeat `sweep`, which returns the largest change that it made. Gives (converged, sweeps)."""
    for done in range(1, max_sweeps + 1):
        if sweep() <= tolerance:
            return True, done
        if time.monotonic() > deadline:
            return False, done
    return False, max_sweeps


def per_variable(flat: NDArray[np.float64], state_offsets: NDArray[np.int64]) -> list[NDArray[np.float64]]:
    return np.split(flat, state_offsets[1:])[:-1]
