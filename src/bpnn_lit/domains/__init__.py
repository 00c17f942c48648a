"""Datasets: generators, exact labels and the DataModules built on them.

Names are imported on first use, so that labelling does not wait for Lightning.
"""

from typing import TYPE_CHECKING

from bpnn_lit.lazy import lazy_names

if TYPE_CHECKING:
    from bpnn_lit.domains.base import GraphDataModule
    from bpnn_lit.domains.example import Example
    from bpnn_lit.domains.files import FilesDomain
    from bpnn_lit.domains.ising import IsingDomain
    from bpnn_lit.domains.sat import SatDomain
    from bpnn_lit.domains.sbm import SbmDomain
    from bpnn_lit.domains.unlabelled_folder import UnlabelledFolder

__all__ = [
    "Example",
    "FilesDomain",
    "GraphDataModule",
    "IsingDomain",
    "SatDomain",
    "SbmDomain",
    "UnlabelledFolder",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "Example": "example",
        "FilesDomain": "files",
        "GraphDataModule": "base",
        "IsingDomain": "ising",
        "SatDomain": "sat",
        "SbmDomain": "sbm",
        "UnlabelledFolder": "unlabelled_folder",
    },
)
