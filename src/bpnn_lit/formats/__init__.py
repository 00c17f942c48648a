"""DIMACS CNF, UAI, BIF and libDAI files, and the manifests of data folders."""

from bpnn_lit.formats.folders import find_graph_files
from bpnn_lit.formats.reading import read
from bpnn_lit.formats.writing import write

__all__ = ["find_graph_files", "read", "write"]
