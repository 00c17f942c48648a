import contextlib
import os
import re
import signal
import socket
import sys
from pathlib import Path

import pytest
import torch
from runs import TRAIN, command, metrics_of, small, start, wait_until, weights_of, write_dataset
from wandb_files import offline_runs

from bpnn_lit.report.runs import Run
from bpnn_lit.train import train


def assert_same_to_rounding(folder, alone):
    torch.testing.assert_close(weights_of(folder), weights_of(alone), rtol=0, atol=1e-4)
    for ours, theirs in zip(Run.read(Path(folder)).history(), Run.read(Path(alone)).history(), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-3, nan_ok=True)
    assert metrics_of(folder)["val_graphs"] == 5


def test_two_processes_under_a_sweep_match_one_and_a_failure_names_its_graph(dataset, tmp_path, capfd):
    # This head has weights for each factor shape, which a process's share of a batch may lack.
    settings = small(dataset, "invariance=permutation", "loss=mse", "logger=wandb")
    broken = write_dataset(tmp_path, {"g4.uai": 1e200})
    roots = f"domain.root='{broken}','{dataset}'"
    swept = [roots if setting.startswith("domain.root") else setting for setting in settings]
    assert command("-m", *swept, "strategy=ddp_cpu", "hydra.sweep.dir=sweep") == 1
    assert not re.search("(?i)traceback|warning|deprecated", capfd.readouterr().err)
    assert "not finite in epoch 1, on g4.uai." in Path("sweep/0/error.txt").read_text()
    assert sorted(path.name for path in Path("sweep").glob("[0-9]*")) == ["0", "1"]
    failed, passed = offline_runs("sweep")
    assert (failed.exit_code, passed.exit_code) == (1, 0)
    assert [row["epoch"] for row in passed.history if "epoch" in row] == [0, 1, 2, 3]
    train([*settings, "logger=csv"], "alone")
    assert_same_to_rounding("sweep/1", "alone")


def test_two_torchrun_nodes_match_one_process_and_only_the_first_writes(finished, settings, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    nodes = []
    for rank in (0, 1):
        Path(f"node{rank}").mkdir()
        torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
        meeting = [f"--node-rank={rank}", "--master-addr=127.0.0.1", f"--master-port={port}"]
        job = ["-m", "bpnn_lit.train", *settings, "strategy=ddp_cpu", "logger=wandb"]
        nodes.append(start([*torchrun, *meeting, *job], tmp_path / f"node{rank}"))
    try:
        for node in nodes:
            printed = node.communicate(timeout=400)[0]
            assert node.returncode == 0, printed
    finally:
        for node in nodes:
            node.terminate()
    (folder,) = Path("node0/outputs").iterdir()
    assert_same_to_rounding(folder, finished)
    assert len(offline_runs(folder)) == 1
    assert not any(Path("node1").glob("outputs/*"))


def test_two_tasks_of_srun_match_one_process(finished, settings, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # As `srun -n 2` sets them, within a job that has four tasks on two nodes.
    step = "JOB_ID=7 NTASKS=4 NNODES=2 STEP_NUM_TASKS=2 STEP_NUM_NODES=1 NODEID=0 PROCID={0} LOCALID={0}"
    meeting = ["MASTER_ADDR=127.0.0.1", f"MASTER_PORT={port}"]
    job = [*TRAIN, *settings, "strategy=ddp_cpu"]
    tasks = [
        start(["env", *meeting, *(f"SLURM_{pair}" for pair in step.format(rank).split()), *job], tmp_path)
        for rank in (0, 1)
    ]
    try:
        for task in tasks:
            printed = task.communicate(timeout=400)[0]
            assert task.returncode == 0, printed
    finally:
        for task in tasks:
            task.terminate()
    (folder,) = Path("outputs").iterdir()
    assert_same_to_rounding(folder, finished)


def living(marker):
    """The processes that inherited this marker in their environment."""
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            found += [environment.parent.name] * (marker.encode() in environment.read_bytes())
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="looks in /proc")
def test_ctrl_c_leaves_no_process_and_one_process_resumes_the_work_of_two(settings, tmp_path):
    settings, marker = [*settings, "trainer.max_epochs=30"], f"STARTED_FOR={tmp_path}"
    job = [*TRAIN, *settings, "strategy=ddp_cpu", "logger=wandb", "hydra.run.dir=run"]
    process = start(["env", marker, *job], tmp_path)
    wait_until(lambda: Path("run/history.csv").exists() or process.poll() is not None)
    os.killpg(process.pid, signal.SIGSTOP)  # So that the run cannot finish while we count.
    workers = living(marker)
    os.killpg(process.pid, signal.SIGINT)
    os.killpg(process.pid, signal.SIGCONT)
    printed = process.communicate(timeout=120)[0]
    assert len(workers) >= 4, printed  # The command, two workers and W&B's service.
    assert (process.returncode, "Traceback" in printed) == (130, False), printed
    assert "resume=" in printed
    wait_until(lambda: not living(marker), seconds=20)
    assert [run.exit_code for run in offline_runs("run")] == [1]
    train(["resume=run", "strategy=cpu", "logger=csv"], "run")
    train(settings, "alone")
    assert_same_to_rounding("run", "alone")


@pytest.mark.skipif(sys.platform != "linux", reason="the threads' names are read from /proc")
def test_a_ddp_worker_ends_gloos_threads_before_python_shuts_down(dataset, tmp_path):
    """One that is left can ask for the GIL too late, which aborts a run that has finished."""
    Path("probe.py").write_text(
        "import atexit, pathlib, pytorch_lightning as pl\n"
        "def gloo():\n"
        "    names = pathlib.Path('/proc/self/task').glob('*/comm')\n"
        "    return sum('gloo' in name.read_text() for name in names)\n"
        "seen = {}\n"
        "@atexit.register\n"
        "def report():\n"
        "    for rank, before in seen.items():\n"
        "        pathlib.Path(f'gloo{rank}').write_text(f'{before > 0} {gloo()}')\n"
        "class Threads(pl.Callback):\n"
        "    def on_train_start(self, trainer, module):\n"
        "        seen[trainer.global_rank] = gloo()\n"
    )
    job = small(dataset, "strategy=ddp_cpu", "+callbacks.probe._target_=probe.Threads")
    process = start([*TRAIN, *job, "hydra.run.dir=run"], tmp_path)
    printed = process.communicate(timeout=400)[0]
    assert process.returncode == 0, printed
    assert [(tmp_path / f"gloo{rank}").read_text() for rank in range(2)] == ["True 0"] * 2
