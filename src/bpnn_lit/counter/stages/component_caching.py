"""Exact counting of a small formula by DPLL with component caching, as in Cachet (Sang et al., 2004).

Its sets fit in vector registers, so it suits formulas that are too dense to eliminate but have few variables.
"""

import math
from collections.abc import Iterator

import numpy as np

from bpnn_lit.counter.cdcl.propagation import restart
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.components.bitsets import CAPACITY
from bpnn_lit.counter.components.counting import count, share_done
from bpnn_lit.counter.components.finding import components_of, cut_out_all
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Stage


class ComponentCaching(Stage):
    name = "elimination"
    hopes_to_finish = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        if (clauses := problem.clauses) is None or problem.wants_particles or problem.wants_beliefs:
            return False
        return bool(clauses.num_variables + np.count_nonzero(clauses.widths > 2) <= CAPACITY)

    def set_up_work(self) -> float:
        return self.options.summary_work

    def steps(self) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        restart(solver := new_solver(clauses, learnt_room=0))
        if solver.is_refuted:
            self.estimate = Estimate.exact(-math.inf)
            return
        components = components_of(clauses, options, self.rng)
        cut_out_all(components, solver)
        small, charged = components.small, 0.0
        while math.isnan(ln_count := count(small, small.work[0] + self.step_work / options.vertex_work)):
            # Knuth's estimate (1975). Until a case is done, a young search is taken to be half done.
            work, done = options.vertex_work * float(small.work[0]), share_done(small)
            left = options.caching_margin * work * (1 - done) / done if done else math.inf
            self.estimate = Estimate(work_to_finish=work if work < options.fair_caching else left)
            yield work - charged + options.call_work
            charged = work
        ln_fixed = clauses.ln_weights[solver.values[:-2] > 0].sum()
        self.estimate = Estimate.exact(clauses.ln_constant + ln_fixed + ln_count)
        yield options.vertex_work * float(small.work[0]) - charged + options.call_work
