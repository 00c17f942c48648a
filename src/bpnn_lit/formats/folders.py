"""Which files of a folder hold graphs."""

import os
from pathlib import Path

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.compression import COMPRESSORS
from bpnn_lit.formats.source import StrPath
from bpnn_lit.text import safe_terminal

DIMACS_SUFFIXES = (".cnf", ".dimacs", ".xcnf")
# The last four are listed so that each is read, or refused by name, and never silently skipped.
_SUFFIXES = (
    *DIMACS_SUFFIXES,
    *(".pcnf", ".pwcnf", ".wpcnf", ".uai", ".lg", ".bif", ".fg"),
    *(".wcnf", ".mcc", ".qdimacs", ".dnf"),
)


def format_suffix(path: StrPath) -> str:
    """The last suffix that is not one of compression, in lower case."""
    stem, suffix = os.path.splitext(os.fspath(path).lower())
    while suffix in COMPRESSORS:
        stem, suffix = os.path.splitext(stem)
    return suffix


def find_graph_files(folder: StrPath) -> list[Path]:
    """Every file of a known suffix below `folder`, sorted. Hidden files and folders are passed over."""

    def refuse(error: OSError) -> None:
        raise FormatError(f"{safe_terminal(error.filename)}: {error.strerror}")

    found, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:  # A link back to a folder already walked.
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        found += [
            Path(parent, name)
            for name in names
            if not name.startswith(".") and format_suffix(name) in _SUFFIXES
        ]
    return sorted(found)
