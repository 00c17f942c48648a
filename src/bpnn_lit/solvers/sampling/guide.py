"""A core made ready for sampling."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.graph.simplify.contraction import Contraction
from bpnn_lit.graph.simplify.records import FREE
from bpnn_lit.solvers.sampling import beam
from bpnn_lit.solvers.sampling.mini_buckets import split_buckets
from bpnn_lit.solvers.sequential_bp import sequential_bp

_SWEEPS, _SMOOTHING = 8, 0.01
_MOST_PAIRS = 2e7


class Draw(NamedTuple):
    ln_z: float  # Of an unbiased estimate; -inf when the beam died out.
    variance: float  # Relative, to first order. It is 0 only if the beam held every assignment.
    work: int


def can_guide(contraction: Contraction) -> bool:
    """A guide multiplies potentials, which must not be far apart, and compares factors in pairs."""
    core = contraction.variables[contraction.remaining]
    few_pairs = np.square(core["degree"], dtype=np.float64).sum() <= _MOST_PAIRS
    return bool(
        not contraction.run["in_logs"] and few_pairs and core["cardinality"].max() <= beam.MOST_STATES
    )


def _beliefs(simplified: Simplified) -> NDArray[np.float64]:
    """[variables, most states] of the core, from a few sweeps of BP.

    They help where potentials are skewed, as priors on rare causes are, and harm where BP picks one mode.
    """
    states = simplified.core.cardinalities
    beliefs = np.ones((len(states), states.max()))
    if (marginals := sequential_bp(simplified.core, max_sweeps=_SWEEPS).marginals) is not None:
        beliefs[np.arange(states.max()) < states[:, None]] = np.concatenate(marginals) + _SMOOTHING
    return beliefs


class Guide:
    """Mini-bucket elimination of a core, with tables of at most `cap` entries.

    Attributes:
        ln_guess: the elimination's own estimate of ln Z, biased either way.
    """

    def __init__(self, simplified: Simplified, cap: int, informed: bool = False) -> None:
        beliefs = _beliefs(simplified) if informed else np.zeros((0, 0))
        contraction, order = simplified.take_contraction(), simplified.elimination_order
        rows = np.cumsum(contraction.variables["state"] == FREE) - 1
        self.most_states = int(contraction.variables["cardinality"][order].max())
        parts, marginals = np.zeros((len(order), 2), np.int64), np.empty((2, self.most_states))
        contraction.run["taped"] = True  # Retired tables must stay where they are.
        step, before, it = 0, contraction.work, contraction
        while step < len(order):
            arrays = it.runs, it.variables, it.factors, it.members, it.links, it.values, it.axes, it.offsets
            step, wanted = split_buckets(*arrays, order, parts, marginals, beliefs, rows, step, cap)
            if wanted:
                contraction.make_room(wanted)
        self.ln_guess, self.work = contraction.ln_constant, contraction.work - before
        self.steps, self.variables = len(order), len(it.variables)
        slots, last, free = np.zeros((3, self.variables + 1), np.int64)
        if self.ln_guess > -math.inf:
            self.columns = beam.assign_slots(it.factors, it.members, order, parts, slots, last, free)
        self.arrays = it.variables, it.factors, it.members, it.values, order, parts, slots, last

    def draw(self, size: int, rng: np.random.Generator) -> Draw:
        """Run a beam of `size` assignments."""
        if self.ln_guess == -math.inf:
            return Draw(-math.inf, 0.0, 0)
        room = (size + 1) * self.most_states
        beams = (
            np.empty((2, self.columns, size + 1), np.uint8),
            np.empty((2, size + 1)),
            np.empty((2, size + 1), np.int64),
        )
        scratch = (
            np.empty(room, beam.CANDIDATE),
            np.empty(4 * room + 4, np.int32),
            np.empty(room),
            np.empty(size + 1, np.uint32),
            np.empty(size + 1, np.uint32),
            np.empty(self.columns + 1, np.int64),
        )
        keys = rng.integers(1, 2**63, self.variables)
        ln_ratio, variance, work = beam.run_beam(self.arrays, keys, rng.random(self.steps), beams, scratch)
        return Draw(self.ln_guess + ln_ratio, variance, work)
