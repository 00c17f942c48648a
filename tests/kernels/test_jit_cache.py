"""The cache is tried in fresh processes, on two modules that pose as the package's."""

import subprocess
import sys

import pytest

HELPER = """
from bpnn_lit.jit import kernel

OFFSET = {offset}

@kernel(internal=True)
def scaled(x):
    return {factor} * x
"""
CALLER = """
from bpnn_lit.helping import (
    OFFSET,
    scaled,
)
from bpnn_lit.jit import kernel

@kernel
def call(x):
    return scaled(x) + OFFSET
"""
SCRIPT = """
import sys, bpnn_lit
bpnn_lit.__path__.append(sys.argv[1])
from bpnn_lit.calling import call
print(call(10), sum(call.stats.cache_hits.values()))
"""


def run(folder):
    """The kernel's value, and whether it came from the cache."""
    output = subprocess.check_output([sys.executable, "-B", "-c", SCRIPT, folder], text=True)
    return tuple(map(int, output.split()))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "helping.py").write_text(HELPER.format(factor=2, offset=1))
    (tmp_path / "calling.py").write_text(CALLER)
    assert run(tmp_path) == (21, 0)
    return tmp_path


def test_a_change_to_a_helper_or_a_constant_in_another_file_is_noticed(folder):
    assert run(folder) == (21, 1)
    (folder / "helping.py").write_text(HELPER.format(factor=3, offset=5))
    assert run(folder) == (35, 0)


def test_damaged_entries_are_compiled_again(folder):
    for pattern in ("*.nbc", "*.nbi"):
        for path in (folder / "__pycache__").glob(pattern):
            content = path.read_bytes()
            middle = len(content) // 2
            path.write_bytes(content[:middle] + b"\xff" * 40 + content[middle + 40 :])
        assert run(folder) == (21, 0)
    assert run(folder) == (21, 1)


# Each compiles its own signature, waits for the other, and dawdles between reading and writing the index.
WRITER = """
import sys, time, bpnn_lit
from bpnn_lit.jit_cache import _CheckedFiles as Files
bpnn_lit.__path__.append(sys.argv[1])
from bpnn_lit.doubling import doubled
save, save_index = Files.save, Files._save_index
Files.save = lambda *given: (print(flush=True), input(), save(*given))
Files._save_index = lambda *given: (time.sleep(0.5), save_index(*given))
for argument in sys.argv[2:]:
    doubled(eval(argument))
print(sum(doubled.stats.cache_hits.values()))
"""


def test_processes_that_write_at_once_lose_no_entry(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from bpnn_lit.jit import kernel\n@kernel\ndef doubled(x): return 2 * x"
    )
    command = [sys.executable, "-B", "-c", WRITER, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [subprocess.Popen([*command, argument], text=True, **pipes) for argument in ("1.5", "1j")]
    assert [writer.stdout.readline() for writer in writers] == ["\n", "\n"]
    for writer in writers:
        print(file=writer.stdin, flush=True)
    assert [writer.communicate()[0] for writer in writers] == ["0\n", "0\n"]
    assert subprocess.check_output([*command, "1.5", "1j"], text=True, input="\n\n") == "2\n"
