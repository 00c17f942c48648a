"""Watching and stopping a long count."""

import functools
import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from bpnn_lit import write
from bpnn_lit.domains import generators

pty = pytest.importorskip("pty")


def sampled_lines(shown):
    """Until there are samples, the estimate is one of the bounds. On a busy machine that is many lines."""
    lines = re.findall(rb"ln Z = (\S+) in \[(\S+), (\S+)\]", shown)
    return sum(float(low) < float(ln_z) < float(high) for ln_z, low, high in lines)


@pytest.mark.parametrize(("number", "threads"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGINT, 2)])
def test_a_terminal_shows_the_estimate_and_a_signal_prints_it(tmp_path, number, threads):
    write(generators.random_ksat(np.random.default_rng(0), 150, 3.0), tmp_path / "hard.cnf")
    endless = ["--tolerance", "0", "--effort", "1e5", "--threads", str(threads), "--json"]
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "bpnn_lit", "estimate", *["hard.cnf"] * 4, *endless]
    # A shell's background job inherits an ignored SIGINT, which the command would rightly keep ignoring.
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=theirs, preexec_fn=heeding
    ) as process:
        os.close(theirs)
        try:
            shown = b""
            while sampled_lines(shown) < 5:
                shown += os.read(ours, 4096)
            process.send_signal(number)
            printed = process.communicate(timeout=120)[0].splitlines()
        finally:
            process.kill()
            os.close(ours)
    assert process.returncode == 128 + number and 1 <= len(printed) <= threads
    found = json.loads(printed[0])
    assert (
        float(found["bounds"][0])
        <= found["interval"][0]
        < found["ln_z"]
        < found["interval"][1]
        <= found["bounds"][1]
    )


def test_a_looser_tolerance_ends_sooner_with_a_wider_interval(bpnn, tmp_path):
    write(generators.random_ksat(np.random.default_rng(0), 100, 3.0), tmp_path / "hard.cnf")
    outcomes = [bpnn("estimate", "hard.cnf", "--json", "--tolerance", tolerance) for tolerance in (0.5, 0.06)]
    loose, tight = (np.ptp(outcome.objects[0]["interval"]) / 2 for outcome in outcomes)
    assert tight <= 0.06 < loose <= 0.5 and "ln Z = " not in outcomes[1].err
