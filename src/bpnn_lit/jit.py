"""The one way this package compiles a function: serial, without the GIL, and cached on disk."""

import functools
import gc
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# No "nnan" or "ninf": a zero is stored as a real -inf.
_REORDERING = {"contract", "reassoc", "nsz", "arcp"}


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    vectorize: bool = False,
    inline: bool = False,
    allocates: bool = True,
    internal: bool = False,
) -> Any:
    """Compile `function` with numba on its first call. Indices are not bounds-checked.

    Args:
        vectorize: let the compiler reorder floating-point arithmetic, which vector reductions need.
        inline: for scalar helpers that must be inlined for the loop around them to vectorise.
        allocates: False drops reference counting, for a kernel that neither creates nor returns arrays.
        internal: only other kernels call it, so no wrapper for Python is compiled. Python must never call it.
    """
    if function is None:
        return functools.partial(
            kernel, vectorize=vectorize, inline=inline, allocates=allocates, internal=internal
        )
    compile_ = numba.njit(  # type: ignore[call-overload]  # Its stubs lack the last options.
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath=_REORDERING if vectorize else False,
        forceinline=inline,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=internal,
        _nrt=allocates,
    )
    try:
        return _ignoring_literals(compile_(function))
    except RuntimeError:
        # numba can write neither beside the source nor in the user's cache folder.
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        return _ignoring_literals(compile_(function))


def _ignoring_literals(compiled: Any) -> Any:
    """numba would compile a kernel again for each constant that another kernel passes to it."""
    if resolve := getattr(compiled, "get_call_template", None):  # Not with NUMBA_DISABLE_JIT.
        compiled.get_call_template = lambda given, named: resolve(
            tuple(map(numba.types.unliteral, given)), named
        )
    return compiled


@functools.cache
def _private_temporary_folder() -> str:
    """A cache holds machine code, so reuse a folder only when nobody else could have written to it."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"bpnn-lit-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="bpnn-lit-kernels-")


class _CompileNotice(event.Listener):
    """Explains the pause, once per process. The event does not fire for a kernel found in the cache."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        if not self.shown and _is_ours(started):
            self.shown = True
            print("bpnn: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


class _CollectorPause(event.Listener):
    """Compiling makes millions of objects, and each full collection walks all of torch's as well."""

    depth, was_enabled = 0, False  # numba's compiler lock guards these.

    def on_start(self, started: event.Event) -> None:
        if not self.depth and _is_ours(started):
            self.depth, self.was_enabled = 1, gc.isenabled()
            gc.disable()
        elif self.depth:
            self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        if self.depth == 1 and self.was_enabled:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


def _is_ours(compiling: event.Event) -> bool:
    return compiling.data["dispatcher"].py_func.__module__.startswith("bpnn_lit.")


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())
