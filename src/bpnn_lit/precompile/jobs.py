"""The list of jobs, and running them side by side."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from bpnn_lit import jit_interpreter, jit_notice
from bpnn_lit.counter import maximising, schedule
from bpnn_lit.errors import BPNNError
from bpnn_lit.precompile import counting

Job = Callable[[], None]


def jobs() -> dict[str, Job]:
    """The longest is first, then those whose kernels the others would each compile again.

    An outside counter runs no kernels.
    """
    stages = [kind for kind in schedule.STAGES if not kind.is_outside]
    return {
        "BP and networks": _networks,
        "reading": counting.reading,
        "simplification": counting.simplifying,
        "SAT sweeping": counting.preprocessing,
        "easy queries": counting.easy_queries,
        "baselines": counting.baselines,
        **{kind.__name__: partial(counting.stage, kind) for kind in stages},
        **{
            f"{kind.__name__} for map": partial(counting.maximising_stage, kind) for kind in maximising.STAGES
        },
        "training a guide": counting.guide_training,
        "hard queries": counting.hard_queries,
    }


def run_all(named: Mapping[str, Job], workers: int) -> Iterator[str]:
    """The name of each job as it ends. They run in processes, since numba compiles under one lock."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(workers, len(named)), context, _start_worker)
    try:
        names = {pool.submit(job): name for name, job in named.items()}
        for future in as_completed(names):
            future.result()
            yield names[future]
    except BrokenProcessPool:
        raise BPNNError("a compiling process was killed; if memory ran out, try fewer --workers") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and without a traceback.
    jit_interpreter.steps_left, jit_notice.is_silent = 0, True


def _networks() -> None:
    from bpnn_lit.precompile.networks import networks  # Listing the jobs should not wait for torch.

    networks()
