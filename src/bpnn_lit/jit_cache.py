"""The kernels' cache on disk.

numba's own notices a change to a kernel's file only, though the machine code also holds every helper and
constant that the kernel takes from other files. This one is keyed on those too, and checks what it loads.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

# At the top level of a file, where ruff keeps them in this form. Parsing the files would slow every start.
_IMPORT = re.compile(rb"^from (bpnn_lit[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LOCK_SECONDS = 10  # Saving takes milliseconds, so after this long the holder is stuck.


def cached(dispatcher: Any) -> Any:
    """Give a numba dispatcher its cache."""
    if not hasattr(dispatcher, "py_func"):  # With NUMBA_DISABLE_JIT.
        return dispatcher
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:
        # numba can write neither beside the source nor in the user's cache folder.
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


def is_stored(dispatcher: Any) -> bool:
    """Whether the cache has machine code for the kernel as it now is, for any types."""
    return bool(dispatcher._cache._cache_file._load_index())


@functools.cache
def _source(module: Any) -> tuple[bytes, list[Any]]:
    """A module's digest, and the modules of this package that it takes names from."""
    text = module.__loader__.get_data(module.__file__)
    homes = [
        sys.modules.get(f"{parent.decode()}.{name.decode()}") or sys.modules.get(parent.decode())
        for parent, names in _IMPORT.findall(text)
        for name in re.findall(rb"\w+", names)
    ]
    return hashlib.sha256(text).digest(), [home for home in homes if home]


@functools.cache
def _sources_digest(module: Any) -> bytes:
    """Of a module and all that it imports from this package, at any remove."""
    reached, waiting = {module}, [module]
    while waiting:
        new = set(_source(waiting.pop())[1]) - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_source(each)[0] for each in reached))).digest()


def _locked(path: str) -> contextlib.ExitStack:
    """Without the lock if it cannot be had: `load` then sees what went wrong, and compiles again."""
    from filelock import FileLock

    held = contextlib.ExitStack()
    with contextlib.suppress(OSError, NotImplementedError):
        held.enter_context(FileLock(path, timeout=_LOCK_SECONDS))
    return held


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code can still unpickle, and would then crash the process."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        with _locked(f"{self._index_path}.lock"):  # Or one of two writers' entries would be lost.
            super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        try:
            checksum, content = super().load(key)
            stored_key, data = pickle.loads(content) if zlib.crc32(content) == checksum else (None, None)
        except Exception:  # No entry, or one that is damaged in any way.
            return None
        # Where files cannot be locked, two processes can give different signatures the same file name.
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        module = sys.modules.get(function.__module__)
        has_file = getattr(module, "__file__", None) is not None
        stamp = _sources_digest(module) if has_file else self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the next run its compiling, and no more.
            super().save_overload(signature, compiled)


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
