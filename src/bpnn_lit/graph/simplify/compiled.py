"""Kernels that work only in arrays that their caller owns."""

from collections.abc import Callable
from typing import Any

from numba import extending

from bpnn_lit.jit import kernel

intrinsic: Any = extending.intrinsic  # Its own annotations do not hide the typing context from callers.


def in_place(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing.

    Without reference counts on its arrays, a call from another kernel costs next to nothing, and there is
    far less code to compile.
    """
    return kernel(function, allocates=False)


def helper(function: Callable[..., Any]) -> Any:
    """`in_place` for a function that only other kernels call, which needs no wrapper for Python."""
    return kernel(function, allocates=False, internal=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` that is short or hot enough to be copied into each caller."""
    return kernel(function, allocates=False, internal=True, inline=True)
