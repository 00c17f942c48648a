"""Which of the outside solvers this machine has. Their packages have no wheel for some platforms."""

import importlib.util
import os

from bpnn_lit.solvers.child.jobs import LIBRARIES

_REMEDIES = {
    "pyganak": "pip install 'pyganak>=2.9,<3' gets it on Apple silicon, and on Linux from glibc 2.34",
    "pyapproxmc": "pip install pyapproxmc==4.1.24 gets it, with a C++ compiler where it has no wheel",
    "pycryptosat": "pip install pycryptosat gets it",
}
# Libraries that are there but failed to load, as on a cluster's older node that shares the environment.
unloadable: set[str] = set()


def is_installed(solver: str) -> bool:
    """Whether "ganak", "approxmc" or another job of `jobs.py` can run here. Nothing is imported."""
    library = LIBRARIES[solver]
    return hasattr(os, "fork") and library not in unloadable and bool(importlib.util.find_spec(library))


def how_to_get(solver: str) -> str:
    """The rest of a sentence that starts with the solver's name."""
    if not hasattr(os, "fork"):
        return "needs Linux, macOS or WSL"
    library = LIBRARIES[solver]
    state = "cannot be loaded on this machine" if library in unloadable else "is not installed"
    return f"needs {library}, which {state}; {_REMEDIES[library]}"
