import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import SolverFailedError, Workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the process tree from /proc")

EASY, HARD = (random_ksat(np.random.default_rng(0), size, 3.0) for size in (6, 600))
LABELLING = """
import numpy as np
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.domains.labels import label
label([random_ksat(np.random.default_rng(0), size, 3.0) for size in (6, 600, 601)], timeout=None, workers=1)
"""


def living():
    """The parent of each process that has not ended."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = stat.read_text().rpartition(")")[2].split()[:2]
        except (OSError, ValueError):
            continue
        if state != "Z":
            parents[int(stat.parent.name)] = int(parent)
    return parents


def descendants(pid):
    children = [child for child, parent in living().items() if parent == pid]
    return children + [below for child in children for below in descendants(child)]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_stopping_a_job_keeps_finished_labels_and_leaves_no_process(tmp_path, stop):
    job = subprocess.Popen(
        [sys.executable, "-c", LABELLING],
        env={**os.environ, "BPNN_CACHE_DIR": str(tmp_path)},
        stderr=subprocess.DEVNULL,
        process_group=0,
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: list(tmp_path.rglob("*.json")))
        children = wait_for(lambda: len(found := descendants(job.pid)) == 2 and found)
        os.killpg(job.pid, signal.SIGINT) if stop == "ctrl-c" else job.kill()
        assert job.wait(60) != 0
        wait_for(lambda: not living().keys() & set(children))
    finally:
        job.kill()
    assert len(list(tmp_path.rglob("*.json"))) == 1


def test_a_worker_is_reused_and_a_crash_is_an_error_of_that_graph_alone(capfd):
    workers, before = Workers(), set(descendants(os.getpid()))
    answer = ganak.timed_count(EASY, workers=workers)[0]
    (supervisor,) = set(descendants(os.getpid())) - before
    assert ganak.timed_count(EASY, workers=workers)[0] == answer
    assert set(descendants(os.getpid())) - before == {supervisor}

    def crash():
        os.kill(wait_for(lambda: descendants(supervisor))[0], signal.SIGKILL)

    threading.Thread(target=crash).start()
    with pytest.raises(SolverFailedError, match="Killed"):
        ganak.timed_count(HARD, 60, workers)
    assert ganak.timed_count(EASY, workers=workers)[0] == answer
    workers.close()
    assert set(descendants(os.getpid())) <= before
    assert capfd.readouterr().out == ""
