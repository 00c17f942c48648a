"""Compressed files, recognised by their first bytes and never expanded past the size limit."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from bpnn_lit import limits
from bpnn_lit.errors import FormatError

COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": lambda content: gzip.compress(content, compresslevel=6, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".lzma": lambda content: lzma.compress(content, lzma.FORMAT_ALONE),
}

# An xz header can ask for a dictionary of gigabytes; `xz -9` needs 65 MB.
_DECOMPRESSORS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda: zlib.decompressobj(zlib.MAX_WBITS | 16)),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ\x00": ("xz", lambda: lzma.LZMADecompressor(memlimit=1 << 30)),
    b"\x5d\x00\x00": ("lzma", lambda: lzma.LZMADecompressor(memlimit=1 << 30)),
}
_INPUT_STEP = 1 << 14
_OUTPUT_STEP = 1 << 22
_KEPT_UNMEASURED = 1 << 26
_MAX_LAYERS = 3


def decompress(content: bytes) -> bytes:
    """`content` without its layers of compression, if it has any. Browsers sometimes add a second."""
    for _ in range(_MAX_LAYERS + 1):
        magic = next((magic for magic in _DECOMPRESSORS if content.startswith(magic)), None)
        if magic is None:
            return content
        name, decompressor = _DECOMPRESSORS[magic]
        try:
            content = _expand(content, decompressor)
        except EOFError:
            raise FormatError(f"the {name} data is cut short") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise FormatError(f"the {name} data is damaged ({error})") from None
    raise FormatError(f"the file is compressed more than {_MAX_LAYERS} times over")


def _expand(content: bytes, decompressor: Callable[[], Any]) -> bytes:
    """A large output is first measured and thrown away, so that one past the limit is never held."""
    kept, size = [], 0
    for piece in _pieces(content, decompressor):
        size += len(piece)
        limits.check("file_bytes", size)
        if size <= _KEPT_UNMEASURED:
            kept.append(piece)
    return b"".join(kept if size <= _KEPT_UNMEASURED else _pieces(content, decompressor))


def _pieces(content: bytes, decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """The output of every stream in turn. `bz2.open` and `lzma.open` would skip a damaged later one."""
    position = 0
    while position < len(content):
        stream = decompressor()
        while not stream.eof:
            pending = content[position : position + _INPUT_STEP]
            if not pending:
                raise EOFError
            position += len(pending)
            yield (piece := stream.decompress(pending, _OUTPUT_STEP))
            while len(piece) == _OUTPUT_STEP and not stream.eof:
                yield (piece := stream.decompress(getattr(stream, "unconsumed_tail", b""), _OUTPUT_STEP))
        position -= len(stream.unused_data)
        while content[position : position + 1] == b"\0":  # Padding between or after streams.
            step = content[position : position + _INPUT_STEP]
            position += len(step) - len(step.lstrip(b"\0"))
