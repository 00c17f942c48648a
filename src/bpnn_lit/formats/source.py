"""From a path to plain text: the one place that deals with compression, encodings and line ends."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from bpnn_lit import limits
from bpnn_lit.errors import FormatError, GraphError, LimitError
from bpnn_lit.formats.compression import decompress
from bpnn_lit.text import safe_terminal

StrPath = str | os.PathLike[str]
STANDARD_INPUT = "-"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a binary Office document",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x04\x22\x4d\x18": "compressed with LZ4",
    b"\x1f\x9d": "compressed with Unix compress",
}
# Byte-order marks, and the spaces that web pages and word processors leave, in UTF-8.
_ODD_SPACES = re.compile(rb"\xef\xbb\xbf|\xc2\xa0|\xe2\x80[\x80-\x8b\xaf]|\xe3\x80\x80")
# A code page's no-break space. In UTF-8 the same byte is part of letters such as à, which are matched whole.
_BARE_SPACE = re.compile(
    rb"((?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})[\x80-\xbf])|\xa0"
)
_MINUS_SIGN = "\N{MINUS SIGN}".encode()
_TOKEN = re.compile(rb"\s*(\S{0,40})")


@contextmanager
def naming(name: StrPath) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except LimitError as error:
        raise LimitError(f"{safe_terminal(name)}: {error}") from None
    except (FormatError, GraphError) as error:
        raise FormatError(f"{safe_terminal(name)}: {error}") from None
    except OSError as error:
        raise FormatError(f"{safe_terminal(name)}: {error.strerror or error}") from None


def read_bytes(path: StrPath) -> bytes:
    """The bytes of a file or, for the string "-", of standard input."""
    if path == STANDARD_INPUT:
        if sys.stdin is None:
            raise FormatError("standard input is closed")
        return _drain(sys.stdin.buffer, 0)
    if "\0" in os.fspath(path):
        raise FormatError("a path cannot hold a null character")
    with open(path, "rb", buffering=0) as stream:
        return _drain(stream, os.fstat(stream.fileno()).st_size)


def _drain(stream: BinaryIO, stated_size: int) -> bytes:
    """Pipes and devices state no size, so the limit is also checked as the bytes arrive."""
    limits.check("file_bytes", stated_size)
    pieces, size = [], 0
    while piece := stream.read(max(stated_size - size, 1 << 16)):
        pieces.append(piece)
        size += len(piece)
        limits.check("file_bytes", size)
    return b"".join(pieces)


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the byte-order mark or by the zero bytes of the first characters."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    return _ZERO_PATTERNS.get(tuple(byte == 0 for byte in content[:4]))  # type: ignore[arg-type]


def refuse_containers(content: bytes) -> None:
    container = next((name for magic, name in _CONTAINERS.items() if content.startswith(magic)), None)
    if container is None and content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        container = "a tar archive"
    if container:
        raise FormatError(f"this is {container}; unpack it or save it as plain text (gz, bz2 or xz will do)")


def decoded(name: bytes) -> str:
    """A name from a `Text`. One that is not UTF-8 is taken to be in Windows' western code page."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")


class Text:
    """A file as bytes whose numbers and keywords are ASCII, with every line, the last too, ending in LF.

    The compiled scanners rely on that last LF to stop, in place of a bounds check on each byte.
    """

    def __init__(self, content: bytes) -> None:
        content = decompress(content)
        refuse_containers(content)
        if encoding := wide_encoding(content):
            content = content.decode(encoding, "replace").encode()
        if not content.isascii():
            content = _ODD_SPACES.sub(b" ", content).replace(_MINUS_SIGN, b"-")
            if b"\xa0" in content:
                content = _BARE_SPACE.sub(lambda match: match[1] or b" ", content)
        if b"\r" in content:
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\x1a" in content[-3:]:  # The end-of-file mark of DOS.
            content = content.rstrip(b"\x1a\n")
        self.content = content if content.endswith(b"\n") else content + b"\n"
        if (zero := content.find(b"\0")) >= 0:
            raise self.error(zero, "a zero byte; this is a binary or damaged file, not text")

    def error(self, position: int, cause: str) -> FormatError:
        line = self.content.count(b"\n", 0, min(position, len(self.content) - 1)) + 1
        return FormatError(f"line {line}: {cause}")

    def token(self, position: int) -> str:
        """The start of the next token, fit to be quoted in a message."""
        match = _TOKEN.match(self.content, position)
        return safe_terminal(match[1].decode(errors="replace")) if match else ""

    def line(self, position: int) -> bytes:
        """From `position` to the end of its line."""
        return self.content[position : self.content.index(b"\n", position)]
