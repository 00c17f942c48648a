"""The one way this package compiles a function: serial, without the GIL, and cached on disk."""

import functools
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
) -> Any:
    """Compile `function` with numba on its first call. Indices are not bounds-checked.

    Args:
        vectorize: let the compiler reorder floating-point arithmetic, which vector reductions need.
        inline: for scalar helpers that must be inlined for the loop around them to vectorise.
        allocates: False drops reference counting, for a kernel that neither creates nor returns arrays.
    """
    if function is None:
        return functools.partial(kernel, vectorize=vectorize, inline=inline, allocates=allocates)
    compile_ = numba.njit(  # type: ignore[call-overload]  # Its stubs lack the last two options.
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath=_REORDERING if vectorize else False,
        forceinline=inline,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    try:
        return compile_(function)
    except RuntimeError:
        # numba can write neither beside the source nor in the user's cache folder.
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        return compile_(function)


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
        if not self.shown and started.data["dispatcher"].py_func.__module__.startswith("bpnn_lit."):
            self.shown = True
            print("bpnn: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
