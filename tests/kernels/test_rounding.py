"""A loop's scalar form runs when its arrays happen to lie close, so it must round as the vector form does."""

import os
import subprocess
import sys

DIGEST = """
import hashlib
import numpy as np
from bpnn_lit.kernels.compiled.bethe import bethe_terms, bethe_terms_backward

rng, edges = np.random.default_rng(0), 200
for states in (2, 3):
    blocks = np.array([[states, 0, edges, 0]])
    share, gradient = rng.normal(size=(2, edges)).astype(np.float32)
    given = blocks, share, *rng.normal(size=(2, states * edges)).astype(np.float32)
    terms = bethe_terms(*given)
    print(hashlib.sha256(np.concatenate([terms, *bethe_terms_backward(*given, terms, gradient)])).hexdigest())
"""


def test_the_bethe_terms_are_the_same_with_and_without_vectors(tmp_path):
    def digests(vectorize):
        settings = {"NUMBA_LOOP_VECTORIZE": vectorize, "NUMBA_CACHE_DIR": str(tmp_path / vectorize)}
        return subprocess.check_output([sys.executable, "-c", DIGEST], env=os.environ | settings).split()

    assert len(scalar := digests("0")) == 2 and scalar == digests("1")
