import gc
import importlib.util
import sys

import pytest
from numba.core import event
from numba.core.errors import TypingError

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
