"""Explaining the pause while kernels are compiled: a live line on a terminal, and elsewhere one line."""

import sys
import time

from bpnn_lit import status_line

is_silent = False  # For a process whose parent shows the progress.
_is_explained = False
_compiled, _seconds, _since = 0, 0.0, 0.0  # numba's compiler lock guards these.


def started(name: str, is_outermost: bool) -> None:
    global _is_explained, _compiled, _seconds, _since
    if is_silent:
        return
    now = time.monotonic()
    _seconds, _since, _compiled = _seconds + (0.0 if is_outermost else now - _since), now, _compiled + 1
    if sys.stderr.isatty():
        status_line.show(
            f"bpnn: compiling for this machine, once: kernel {_compiled}, {_seconds:.0f} s, {name}"
        )
    elif not _is_explained:
        _is_explained = True
        print("bpnn: compiling kernels for this machine; `bpnn compile` does them all ahead", file=sys.stderr)


def ended() -> None:
    """Of the outermost kernel. Anything may be printed next, so the line must go."""
    global _seconds
    _seconds += time.monotonic() - _since
    status_line.clear()
