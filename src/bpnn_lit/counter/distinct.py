"""The distinct solutions that a stage has met. Their total weight is a lower bound on Z."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses

_DIGEST_BYTES = 16  # Two solutions with one digest would only lower the bound, and none are expected.


class DistinctSolutions:
    """Only a digest of each is kept, so that the memory does not grow with the formula."""

    def __init__(self, clauses: Clauses) -> None:
        self._clauses, self._digests = clauses, set[bytes]()
        self.ln_weight = -math.inf

    def __len__(self) -> int:
        return len(self._digests)

    def add(self, solutions: NDArray[np.int8]) -> None:
        """[solutions, variables] of 0 and 1."""
        for values, packed in zip(solutions, np.packbits(solutions, axis=1), strict=True):
            digest = hashlib.blake2b(packed.tobytes(), digest_size=_DIGEST_BYTES).digest()
            if digest not in self._digests:
                self._digests.add(digest)
                self.ln_weight = float(np.logaddexp(self.ln_weight, self._clauses.ln_weight(values > 0)))
