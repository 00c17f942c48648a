"""Problems of any size whose ln Z is known, because they are uniform on a torus."""

import math

import numpy as np

from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of

COUPLING = 0.3  # Below the critical 0.44, so that correlations are short and the torus's size hardly matters.


def _neighbours(size: int) -> np.ndarray:
    sites = np.arange(size * size).reshape(size, size)
    return np.concatenate([np.stack([sites, np.roll(sites, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)])


def hard_squares(size: int) -> FactorGraph:
    """The independent sets of a size × size torus: a clause for each pair of neighbours."""
    pairs = _neighbours(size)
    return FactorGraph.from_literals(size * size, -(pairs.ravel() + 1), 2 * np.arange(len(pairs) + 1))


def hard_squares_ln_z(size: int, width: int = 16) -> float:
    """From the transfer matrix of a cylinder, whose value per site settles exponentially with its width."""
    rows = np.arange(2**width)
    rows = rows[rows & (rows << 1 | rows >> (width - 1)) == 0]
    transfer, vector = ((rows[:, None] & rows) == 0).astype(float), np.ones(len(rows))
    for _ in range(100):
        vector = transfer @ (vector / vector.sum())
    return size * size * math.log(vector.sum()) / width


def ising_torus(size: int) -> FactorGraph:
    pairs = _neighbours(size)
    return FactorGraph.from_flat_tables(
        np.full(size * size, 2),
        offsets_of(np.full(len(pairs), 2)),
        pairs.ravel(),
        offsets_of(np.full(len(pairs), 4)),
        np.tile(COUPLING * np.array([1, -1, -1, 1]), len(pairs)),
    )


def ising_torus_ln_z(size: int) -> float:
    """Onsager's solution, with its double integral as a sum over the torus's own frequencies."""
    cosines = np.cos(2 * np.pi * np.arange(size) / size)
    modes = math.cosh(2 * COUPLING) ** 2 - math.sinh(2 * COUPLING) * (cosines[:, None] + cosines)
    return size * size * math.log(2) + float(np.log(modes).sum()) / 2
