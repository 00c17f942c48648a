"""Exact counting with component caching, by Ganak (Sharma, Roy, Soos and Meel, 2019).

It runs in a child process and cannot be paused, so it gets one stretch of time.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import TICKS_PER_SECOND, Estimate, Stage
from bpnn_lit.errors import BPNNError
from bpnn_lit.jit import clock
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import Workers, is_installed


class Ganak(Stage):
    name = "ganak"
    is_outside = takes_projection = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        wants_more = problem.wants_particles or problem.wants_beliefs
        is_small = problem.reduced.num_edges <= options.most_outside_edges
        return problem.reduced.is_formula and is_small and not wants_more and is_installed("ganak")

    def steps(self) -> Iterator[float]:
        options, workers, started = self.options, Workers(), clock()
        seconds = options.outside_time * (self.budget.deadline - started)
        if seconds < (
            options.least_projected_time if self.problem.is_projected else options.least_outside_time
        ):
            return
        with ThreadPoolExecutor(1) as pool:
            counting = pool.submit(ganak.run, self.problem.reduced, seconds, workers)
            try:
                while not (counting.done() or self.budget.is_late):
                    wait([counting], 5 * options.step_work / TICKS_PER_SECOND)
            finally:
                workers.close()
        # If it ran out of time or memory, the other stages go on.
        if not isinstance(counting.exception(), BPNNError):
            self.estimate = Estimate.exact(counting.result().ln_z)
        self.is_finished = True
        yield (clock() - started) * TICKS_PER_SECOND
