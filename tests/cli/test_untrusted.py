"""Files that claim too much, or try to run something."""

import gc
import gzip
import json
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
import safetensors.numpy

from bpnn_lit.shipped import shipped_path


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


def test_a_pickle_given_as_a_model_is_refused_unopened(bpnn, files):
    Path("model.safetensors").write_bytes(pickle.dumps(Touch()))
    outcome = bpnn("estimate", "three.cnf", "--model", ".")
    assert outcome.status == 1 and "not a model file" in outcome.err
    assert not Path("touched").exists()


def test_a_model_that_claims_huge_dimensions_is_refused(bpnn, files):
    with safetensors.safe_open(shipped_path("cnf"), "np") as stored:
        metadata = stored.metadata()
    metadata["architecture"] = json.dumps(json.loads(metadata["architecture"]) | {"hidden": 10**9})
    safetensors.numpy.save_file({}, "huge.safetensors", metadata)
    outcome = bpnn("estimate", "three.cnf", "--model", "huge.safetensors")
    assert outcome.status == 1 and "--limit model_dimension=" in outcome.err


def test_a_failed_file_is_freed_without_the_cycle_collector(bpnn):
    Path("bad.cnf").write_bytes(b"p cnf 1 1\n" + b" " * 2_000_000 + b"oops")
    bpnn("estimate", "bad.cnf")
    gc.disable()
    tracemalloc.start()
    try:
        assert bpnn("estimate", *["bad.cnf"] * 20).status == 1
        assert tracemalloc.get_traced_memory()[1] < 15_000_000
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_oversized_files_are_refused_at_the_default_limits_under_4_gb(files, tmp_path):
    scope = " ".join(map(str, range(60)))
    oversized = {
        "variables": b"p cnf 1000000000000 1\n1 0\n",
        "table_entries": f"MARKOV 60 {'2 ' * 60} 1 60 {scope} {2**60} 1 1".encode(),
        "file_bytes": gzip.compress(b"1 0\n" * 2**20) * 2000,
    }
    for limit, content in oversized.items():
        (tmp_path / limit).write_bytes(content)
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", sys.executable, "-m", "bpnn_lit"]
    run = subprocess.run(
        [*capped, "estimate", "--json", *oversized, "three.cnf"], cwd=tmp_path, capture_output=True, text=True
    )
    *refused, answered = map(json.loads, run.stdout.splitlines())
    assert all(f"--limit {limit}=" in found["error"] for limit, found in zip(oversized, refused, strict=True))
    assert run.returncode == 1 and answered["kind"] == "exact" and "Traceback" not in run.stderr
