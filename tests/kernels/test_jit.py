import gc
import importlib.util
import sys

import pytest
from numba.core import event
from numba.core.errors import TypingError

from bpnn_lit import Result, jit_notice
from bpnn_lit.commands import live

SOURCE = """
from bpnn_lit.jit import kernel

@kernel(internal=True)
def add(a, b):
    return a + b

@kernel
def add_constants(x):
    return add(x, 1) * add(2, x) * add(x, x)

@kernel
def broken(x):
    return add(x, x.missing)
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A module of the package that has never been compiled."""
    (tmp_path / "fresh.py").write_text(SOURCE)
    spec = importlib.util.spec_from_file_location("bpnn_lit.fresh", tmp_path / "fresh.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    yield module
    gc.enable()


def test_constant_arguments_share_one_compilation(kernels):
    assert kernels.add_constants(5) == 6 * 7 * 10
    assert len(kernels.add.signatures) == 1


def test_the_collector_rests_through_nested_compilations(kernels):
    class Watcher(event.Listener):
        def on_start(self, _):
            pass

        def on_end(self, ended):
            enabled_after[ended.data["dispatcher"].py_func.__name__] = gc.isenabled()

    enabled_after = {}
    with event.install_listener("numba:compile", Watcher()):
        kernels.add_constants(5)
    assert enabled_after == {"add": False, "add_constants": True}


@pytest.mark.parametrize("enabled", [True, False])
def test_a_failed_compilation_leaves_the_collector_as_it_was(kernels, enabled):
    (gc.enable if enabled else gc.disable)()
    with pytest.raises(TypingError):
        kernels.broken(5)
    assert gc.isenabled() == enabled


def test_off_a_terminal_compiling_is_explained_in_one_line(kernels, monkeypatch, capsys):
    monkeypatch.setattr(jit_notice, "_is_explained", False)
    kernels.add_constants(5), kernels.add_constants(5.0)
    (line,) = capsys.readouterr().err.splitlines()
    assert "compiling" in line and "bpnn compile" in line


def test_on_a_terminal_it_takes_over_the_live_line_and_leaves_it_blank(kernels, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(live, "_QUIET", 0)
    monkeypatch.setenv("COLUMNS", "100")
    live.ProgressLine().show(None, Result(1e30, "estimate", "bp", interval=(0, 1e31)))
    kernels.add_constants(5)
    screen, seen = "", []
    for text in filter(None, capsys.readouterr().err.split("\r")):
        screen = text + screen[len(text) :]
        seen.append(screen.rstrip())
    assert seen[0].startswith("ln Z = ") and len(seen[0]) > len(seen[1])
    assert [line.split()[-1] for line in seen[1:-1]] == ["add_constants", "add"] and seen[-1] == ""
