"""Running a kernel as plain Python, for work that takes less time than compiling it would.

The kernel sees numba's arithmetic: narrow integers widen when they are read, and floats never raise. Whatever
is not imitated here raises instead, as does using up the allowance. The call is then undone, and compiled.
"""

import functools
import math
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# For the whole process, in reads and writes of arrays. That is about half a second, which is all that a
# larger input loses, and a small part of the compiling that it then waits for.
steps_left = 500_000
_MOST_BYTES = 2**21  # Arguments are copied, to undo a call. Larger ones mean more work than is allowed.
_CALL_STEPS, _BYTES_A_STEP = 200, 2000  # What looking in the cache and that copying take.


class DeclinedError(Exception):
    """The call needs the compiler. Its arguments are as they were."""


def interpret(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """What the compiled form of `function` would return, with the same effects on its arguments."""
    arrays = list(_arrays_in(arguments))
    if steps_left <= 0 or (size := sum(array.nbytes for array in arrays)) > _MOST_BYTES:
        raise DeclinedError
    saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
    try:
        _spend(_CALL_STEPS + size // _BYTES_A_STEP)
        with np.errstate(all="ignore"):
            return _plain(_twin(function)(*map(_seen, arguments)))
    except Exception as error:
        for array, before in saved:
            array[...] = before
        raise DeclinedError from error


def _spend(steps: int) -> None:
    global steps_left
    steps_left -= steps
    if steps_left < 0:
        raise DeclinedError


def _arrays_in(value: Any) -> Iterator[NDArray[Any]]:
    if isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)
    elif isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, np.void):
        raise DeclinedError  # A record could be written to, and has no copy to restore it from.
    elif isinstance(value, bytes):
        yield np.frombuffer(value, np.uint8)


class _Array:
    def __init__(self, data: NDArray[Any]) -> None:
        self.data, self.shape = data, data.shape

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self.data)))

    def __getitem__(self, index: Any) -> Any:
        _spend(1)
        return _seen(self.data[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        _spend(1)
        self.data[index] = value

    def __eq__(self, other: object) -> bool:
        raise DeclinedError  # Python's default would compare identities, and not entries.

    def view(self, dtype: Any) -> "_Array":
        return _Array(self.data.view(dtype))


class _Record:
    def __init__(self, fields: np.void) -> None:
        vars(self)["_fields"] = fields

    def __getattr__(self, name: str) -> Any:
        _spend(1)
        return _seen(self._fields[name])

    def __setattr__(self, name: str, value: Any) -> None:
        _spend(1)
        self._fields[name] = value


def _real(function: Callable[[float], float], at_pole: float, pole: float) -> Callable[[float], np.float64]:
    """The C library's function, which the compiled kernel calls too. numpy's own can round otherwise."""
    return lambda x: np.float64(at_pole if x == pole else function(x))


_MODULES = {
    math: types.SimpleNamespace(
        inf=math.inf,
        nan=math.nan,
        isnan=math.isnan,
        exp=math.exp,
        log=_real(math.log, -math.inf, 0.0),
        log2=_real(math.log2, -math.inf, 0.0),
        log1p=_real(math.log1p, -math.inf, -1.0),
    ),
    np: types.SimpleNamespace(
        inf=np.inf,
        int64=lambda value: int(np.int64(value)),
        uint64=np.uint64,
        float64=np.float64,
        logaddexp=np.logaddexp,
    ),
}
_BY_TYPE: dict[type, Callable[[Any], Any]] = {
    **dict.fromkeys((np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32), int),
    **dict.fromkeys((int, float, bool, np.uint64, np.float64), lambda number: number),
    np.bool_: bool,
    np.ndarray: _Array,
    np.void: _Record,
    bytes: lambda content: _Array(np.frombuffer(content, np.uint8)),
}


def _seen(value: Any) -> Any:
    """An argument, an entry or a constant, as a kernel sees it."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_seen, value))
    return _BY_TYPE[type(value)](value)


def _plain(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_plain, result))
    if isinstance(result, _Array | _Record):
        raise DeclinedError
    return result.item() if isinstance(result, np.generic) else result


@functools.cache
def _twin(function: Any) -> Callable[..., Any]:
    """The same code, among the interpreted forms of the globals that it names."""
    names = {
        name: _global(function.__globals__[name])
        for name in function.__code__.co_names
        if name in function.__globals__
    }
    return types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _global(value: Any) -> Any:
    """An intrinsic can be interpreted if it has a function `in_python`."""
    if isinstance(value, types.ModuleType):
        return _MODULES.get(value) or _Module(value)
    if hasattr(value, "py_func"):
        return lambda *arguments: _twin(value.py_func)(*arguments)
    return getattr(value, "in_python", None) if callable(value) else _seen(value)


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _global(getattr(self._module, name))
