"""Estimates one file after a warm-up on another, in a new process so that the peak memory is its own."""

import json
import sys
import time
from pathlib import Path

import bpnn_lit


def main(warm_up: str, path: str) -> None:
    for method in (None, "bp"):  # A large input may be the first to need BP, and so torch.
        bpnn_lit.estimate(bpnn_lit.read(warm_up), method=method)
    started = time.perf_counter()
    ln_z = bpnn_lit.estimate(bpnn_lit.read(path)).ln_z
    seconds = time.perf_counter() - started
    # getrusage's peak would include the parent's, which survives an exec.
    kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    print(json.dumps({"ln_z": ln_z, "seconds": seconds, "peak_bytes": 1024 * kilobytes}))


if __name__ == "__main__":
    main(*sys.argv[1:])
