"""One block of memory for a contraction's large tables.

The system takes longer to hand out a fresh page than a contraction takes to fill it, so pages are used again.
"""

import bisect
import weakref

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.lanes import BYTES, aligned_empty

_LEAST = 2**14  # Entries. The C library keeps smaller blocks for reuse by itself.


class Arena:
    """It places each array in the first gap that fits, and frees that place when the array is gone."""

    def __init__(self, entries: int) -> None:
        self._memory = aligned_empty(entries, np.float64).data
        self._taken: list[tuple[int, int, weakref.ref[NDArray[np.float64]]]] = []

    def empty(self, entries: int) -> NDArray[np.float64]:
        if entries < _LEAST:
            return np.empty(entries)
        self._taken = [taken for taken in self._taken if taken[2]() is not None]
        size, start = -(-8 * entries // BYTES) * BYTES, 0
        for first, end, _ in self._taken:
            if first - start >= size:
                break
            start = end
        if start + size > self._memory.nbytes:
            return np.empty(entries)
        # Made from a buffer and not as a slice, so that its views keep it alive.
        array = np.frombuffer(self._memory, np.float64, entries, start)
        bisect.insort(self._taken, (start, start + size, weakref.ref(array)))
        return array
