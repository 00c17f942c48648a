"""Every tunable number of the counter, with its unit and its reason.

Work is in *ticks*. A tick is about a nanosecond on a recent core, but it is counted and never timed, so
that answers repeat.
"""

from dataclasses import dataclass

from bpnn_lit.counter.option import option
from bpnn_lit.counter.table_options import TableOptions


@dataclass(frozen=True)
class Options(TableOptions):
    # The schedule.
    tolerance: float = option(0.1, "nats", "half of the 20% that the competitions count as right")
    step_work: float = option(1e7, "ticks", "a stage looks at its budget about this often")
    memory: float = option(1e9, "bytes", "for one stage, so that all of them stay within 4 GB")

    # Stages that repeat a run.
    growth: float = option(1.25, "ratio", "of run sizes; the last eight or so runs then share the weight")
    fast_growth: float = option(2.0, "ratio", "while runs scatter widely, size helps far more than repeats")
    wide_scatter: float = option(0.7, "nats", "past this a run's relative variance exceeds 1")
    fewest_runs: int = option(4, "runs", "fewer say too little of their own scatter")
    risk: float = option(1e-3, "probability", "that one stage's lower bound is false; ten stay within 0.01")
    longest_run: float = option(0.2, "share", "of the work that is left, since other stages need theirs")
    summary_work: float = option(2e5, "ticks", "what Python spends on each run")
