"""BP on the clauses, and its Bethe estimate (Yedidia, Freeman and Weiss, 2005).

It takes linear time, so it answers for a formula that is too large to sample in the time allowed.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter import row_beliefs as beliefs
from bpnn_lit.counter.first_messages import first_messages
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.rows import AT_LEAST_ONE, KIND_BITS
from bpnn_lit.counter.stage import Estimate, Stage, Status
from bpnn_lit.graph.simplify.compiled import in_place


class Bethe(Stage):
    name = "bp"
    is_solver = True  # Until its first guess, it is the quickest way to any answer.

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None

    def steps(self) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        rows = np.insert(clauses.literals, clauses.starts[:-1], clauses.widths << KIND_BITS | AT_LEAST_ONE)
        priors, ln_scale = (
            beliefs.priors_of(clauses.ln_weights),
            clauses.ln_weights.reshape(-1, 2).max(1).sum(),
        )
        odds, starting = first_messages(self, clauses.literals)
        messages = np.insert(odds, clauses.starts[:-1], 1.0)
        values, room, last = np.zeros(len(priors), np.int8), np.zeros((3, len(priors))), math.inf
        for remaining in reversed(range(options.bethe_rounds)):
            ln_z = _iterate(
                rows, messages, priors, values, room, options.bethe_damping, options.bethe_shrinkage
            )
            if not math.isfinite(ln_z):
                return
            has_converged, last = abs(ln_z - last) < options.bethe_change * clauses.num_variables, ln_z
            self.estimate = Estimate(
                Status.HEURISTIC, ln_z + ln_scale + clauses.ln_constant, 0.0 if has_converged else math.inf
            )
            self.is_finished, self.is_solver = has_converged or not remaining, False
            yield starting + 4 * options.edge_work * len(rows) + options.call_work
            starting = 0.0


@in_place
def _iterate(
    rows: beliefs.Rows,
    messages: beliefs.Messages,
    priors: beliefs.Doubles,
    values: NDArray[np.int8],
    room: beliefs.Doubles,
    damping: float,
    shrinkage: float,
) -> float:
    """Two sweeps, and then the estimate."""
    beliefs.gather(rows, messages, priors, room[0])
    for _ in range(2):
        beliefs.sweep(rows, messages, room[0], room[1], damping, shrinkage)
    return beliefs.ln_bethe(rows, messages, values, room[0], room[2])
