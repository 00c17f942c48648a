"""The outside counters, each in a child process. They cannot be paused, so each gets one stretch of time."""

import importlib.util
from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import TICKS_PER_SECOND, Estimate, Stage
from bpnn_lit.errors import BPNNError
from bpnn_lit.jit import clock
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import Workers


class OutsideCounter(Stage):
    is_outside = takes_projection = True

    @abstractmethod
    def count(self, seconds: float, workers: Workers) -> Estimate: ...

    def steps(self) -> Iterator[float]:
        workers, started = Workers(), clock()
        with ThreadPoolExecutor(1) as pool:
            counting = pool.submit(
                self.count, self.options.outside_time * (self.budget.deadline - started), workers
            )
            try:
                while not (counting.done() or self.budget.is_late):
                    wait([counting], 5 * self.options.step_work / TICKS_PER_SECOND)
            finally:
                workers.close()
        # Out of time or memory, or a formula that it does not take: the other stages go on.
        if not isinstance(counting.exception(), BPNNError):
            self.estimate = counting.result()
        self.is_finished = True
        yield (clock() - started) * TICKS_PER_SECOND


class Ganak(OutsideCounter):
    """Exact counting with component caching (Sharma, Roy, Soos and Meel, 2019)."""

    name = "ganak"

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        # It gives no assignments.
        is_asked = problem.clauses is not None and not (problem.wants_particles or problem.wants_beliefs)
        return is_asked and importlib.util.find_spec("pyganak") is not None

    def count(self, seconds: float, workers: Workers) -> Estimate:
        return Estimate.exact(ganak.run(self.problem.reduced, seconds, workers).ln_z)
