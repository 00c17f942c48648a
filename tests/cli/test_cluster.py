"""--scheduler, on a Dask cluster of this machine's own that listens on loopback only."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import closing

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from oracles import enumerate_graph, random_formula, random_tables

from bpnn_lit import limits
from bpnn_lit.cluster import ClusterError
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.executor import open_executor
from bpnn_lit.formats import write
from bpnn_lit.formats.manifest import read_manifest

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes. Each that dies is started again, and a call may outlive one of them."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
    ):
        yield cluster


@pytest.fixture
def graphs(tmp_path):
    rng = np.random.default_rng(0)
    made = {f"{index}.cnf": random_formula(rng, weighted=index % 2) for index in range(5)}
    made["5.uai"] = random_tables(rng)
    for name, graph in made.items():
        write(graph, tmp_path / "data" / name)
    (tmp_path / "data" / "3-broken.cnf").write_text("p cnf 1 1\n2 0\n")
    return made


def test_the_answers_and_their_order_are_those_of_one_machine(bpnn, cluster, graphs, tmp_path):
    write(random_ksat(np.random.default_rng(0), 150, 3.0), tmp_path / "data" / "0-hard.cnf")
    options = ["estimate", "data", "--json", "--effort", "0.01", "--given", "1=1"]
    here, there = bpnn(*options), bpnn(*options, "--scheduler", cluster.scheduler_address)
    assert (there.status, there.objects) == (here.status, here.objects)
    assert len(there.objects) == 8 and there.objects[0]["kind"] == "estimate"


def test_labels_are_exact_and_are_cached_where_the_command_runs(bpnn, cluster, graphs, tmp_path):
    outcome = bpnn("label", "data", "--scheduler", cluster.scheduler_address)
    assert outcome.status == 1 and "6 labelled" in outcome.out
    found = {row.name: row.ln_z for row in read_manifest(tmp_path / "data").rows if row.ln_z is not None}
    assert found == pytest.approx({name: enumerate_graph(graph)[0] for name, graph in graphs.items()})
    assert len(list((tmp_path / ".cache").rglob("*.json"))) == 6


def test_workers_also_estimate_labels(bpnn, cluster, tmp_path):
    write(random_ksat(np.random.default_rng(0), 600, 2.0), tmp_path / "hard.cnf")
    outcome = bpnn("label", ".", "--estimate", "--timeout", "0.3", "--scheduler", cluster.scheduler_address)
    (row,) = read_manifest(tmp_path).rows
    assert outcome.status == 0 and row.estimate.low < row.estimate.ln_z < row.estimate.high


def test_a_killed_worker_loses_nothing(bpnn, cluster, graphs, tmp_path):
    write(random_ksat(np.random.default_rng(0), 600, 3.0), tmp_path / "data" / "0-hard.cnf")
    options, killed = ["estimate", "data", "--json", "--method=ganak", "--simplify=none", "--timeout=1.5"], []

    def kill_a_busy_worker(client):
        pids, deadline = client.run(os.getpid), time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            busy = client.run(lambda dask_worker: dask_worker.state.executing_count)
            killed.extend([pids[address] for address in busy if busy[address]][:1])
        os.kill(killed[0], signal.SIGKILL)

    with Client(cluster, set_as_default=False) as client:
        killer = threading.Thread(target=kill_a_busy_worker, args=[client])
        killer.start()
        there = bpnn(*options, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert killed and there.objects == bpnn(*options).objects


def test_limits_travel_and_a_call_that_kills_every_worker_fails_alone(bpnn, cluster):
    limits.set_limits(variables=12345)
    with closing(open_executor(1, cluster.scheduler_address)) as executor:
        with pytest.raises(ClusterError, match="every worker that tried it died"):
            executor.submit(os._exit, 1).result(120)
        assert executor.submit(limits.get, "variables").result(120) == 12345


def test_losing_the_scheduler_is_an_error_and_not_a_wait(capsys):
    with LocalCluster(n_workers=0, **LOOPBACK) as empty:
        executor = open_executor(1, empty.scheduler_address)
        waiting = executor.submit(abs, -1)
    with closing(executor):
        with pytest.raises(ClusterError, match="was lost"):
            waiting.result(120)
        with pytest.raises(ClusterError, match="was lost"):
            executor.submit(abs, -1).result(120)
    assert "waiting for workers" in capsys.readouterr().err


def test_no_scheduler_and_no_dask_are_clear_errors(bpnn, files, monkeypatch):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # Held, and never listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        outcome = bpnn("estimate", "three.cnf", "--scheduler", address)
        assert outcome.status == 1 and f"cannot reach a Dask scheduler at {address}" in outcome.err
        monkeypatch.setitem(sys.modules, "distributed", None)
        outcome = bpnn("label", ".", "--scheduler", address)
        assert outcome.status == 2 and "pip install distributed" in outcome.err
