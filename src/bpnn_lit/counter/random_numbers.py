"""Random numbers inside kernels. The caller owns the state, so a seed fixes them on any thread."""

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.compiled import inlined


@inlined
def uniform(state: NDArray[np.uint64]) -> float:
    """In [0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (state[0] ^ state[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53
