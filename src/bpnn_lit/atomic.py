"""File writes that either complete or leave the previous file as it was, and never go through a link.

A folder may come from someone else, and a symbolic link in it could point to any of the user's files.
"""

import os
import shutil
import uuid
from pathlib import Path

from bpnn_lit.errors import BPNNError


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Write beside `path`, flush to disk, then rename over it, even if it is a link. Text is UTF-8."""
    target = Path(path).absolute()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists() and not target.is_symlink():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def own_folder(path: Path) -> Path:
    """`path`, unless it is a link. For a folder to write in whose name is ours and not the user's."""
    if path.is_symlink():
        raise BPNNError(f"{path} is a symbolic link, and nothing is written through one; remove it")
    return path
