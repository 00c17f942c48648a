"""The one way this package compiles a function: serial, without the GIL, and cached on disk."""

import contextlib
import functools
import gc
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import event

from bpnn_lit.jit_cache import cached, is_stored

# No "nnan" or "ninf": a zero is stored as a real -inf.
_REORDERING = {"contract", "reassoc", "nsz", "arcp"}
# Reading and simplifying, which are all that an easy file needs. Their kernels must not count on signed
# integers wrapping around, which Python's do not.
_INTERPRETED = ("bpnn_lit.formats.", "bpnn_lit.graph.")


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    vectorize: bool = False,
    inline: bool = False,
    allocates: bool = True,
    internal: bool = False,
) -> Any:
    """Compile `function` with numba on its first call. Indices are not bounds-checked.

    A kernel of `_INTERPRETED` that is not in the cache runs as Python for as long as that is the quicker way.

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
        nogil=True,
        error_model="numpy",
        fastmath=_REORDERING if vectorize else False,
        forceinline=inline,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=internal,
        _nrt=allocates,
    )
    compiled = _ignoring_literals(cached(compile_(function)))
    is_imitable = not (allocates or vectorize or compiled is function)  # The last with NUMBA_DISABLE_JIT.
    if is_imitable and function.__module__.startswith(_INTERPRETED):
        _interpreting_at_first(compiled)
    return compiled


def _ignoring_literals(compiled: Any) -> Any:
    """numba would compile a kernel again for each constant that another kernel passes to it."""
    if resolve := getattr(compiled, "get_call_template", None):  # Not with NUMBA_DISABLE_JIT.
        compiled.get_call_template = lambda given, named: resolve(
            tuple(map(numba.types.unliteral, given)), named
        )
    return compiled


def _interpreting_at_first(compiled: Any) -> None:
    """numba calls this hook only when it has no machine code for a call, so the others pay nothing."""
    compile_for = compiled._compile_for_args

    def choose(*arguments: Any, **named: Any) -> Any:
        if named or is_stored(compiled):
            return compile_for(*arguments, **named)
        # Here and not at the top, where every edit of it would void the cache.
        from bpnn_lit.jit_interpreter import DeclinedError, interpret

        try:
            with clock_stopped():
                result = interpret(compiled.py_func, arguments)
        except DeclinedError:
            return compile_for(*arguments)
        return lambda *_: result

    compiled._compile_for_args = choose


class _CompileNotice(event.Listener):
    """The event does not fire for a kernel found in the cache."""

    depth = 0  # numba's compiler lock guards it.

    def on_start(self, started: event.Event) -> None:
        if _is_ours(started):
            from bpnn_lit import jit_notice

            self.depth += 1
            jit_notice.started(started.data["dispatcher"].py_func.__name__, self.depth == 1)

    def on_end(self, ended: event.Event) -> None:
        if _is_ours(ended):
            from bpnn_lit import jit_notice

            self.depth -= 1
            if not self.depth:
                jit_notice.ended()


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


class _CompileClock(event.Listener):
    """Times the compiler's lock, which is held both to compile a kernel and to load one from the cache."""

    def __init__(self) -> None:
        self.guard, self.holders, self.since, self.seconds = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, started: event.Event | None) -> None:
        with self.guard:
            self.since = self.since if self.holders else time.monotonic()
            self.holders += 1

    def on_end(self, ended: event.Event | None) -> None:
        with self.guard:
            self.holders -= 1
            self.seconds += 0.0 if self.holders else time.monotonic() - self.since

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)


_CLOCK = _CompileClock()
clock_stopped = _CLOCK.stopped  # For other work that only a process's first count has, such as a late import.


def clock() -> float:
    """Monotonic seconds that stand still while a kernel is compiled, so that time limits leave that out."""
    with _CLOCK.guard:
        return (_CLOCK.since if _CLOCK.holders else time.monotonic()) - _CLOCK.seconds


def _is_ours(compiling: event.Event) -> bool:
    return compiling.data["dispatcher"].py_func.__module__.startswith("bpnn_lit.")


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())
event.register("numba:compiler_lock", _CLOCK)
