"""Where a stage's own BP starts. That decides which fixed point it reaches, and how soon."""

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stage import Stage


def first_messages(stage: Stage, literals: NDArray[np.int32]) -> tuple[NDArray[np.float32], float]:
    """The odds for each use of a literal in the stage's rows, and the ticks that they took.

    They give a specialist's beliefs if the count can afford its BPNN, and are otherwise 1. A row may stand
    for many clauses, so each variable's field is shared evenly among its uses.
    """
    problem, options = stage.problem, stage.options
    bpnn = problem.proposal.bpnn if problem.proposal else None
    work = options.steering_work_for(bpnn, len(stage.clauses.literals))
    if bpnn is None or work > options.steering_share * stage.budget.horizon:
        return np.ones(len(literals), np.float32), 0.0
    variables = literals >> 1
    shares = problem.steered_fields[variables] / np.bincount(variables)[variables] * (1 - 2 * (literals & 1))
    strongest = options.strongest_first_message
    return np.exp(shares.clip(-strongest, strongest), dtype=np.float32), work
