"""Native counters cannot be interrupted, print freely and may crash, so they run in child processes."""

from bpnn_lit.solvers.child.installed import is_installed
from bpnn_lit.solvers.child.workers import SHARED_WORKERS, SolverFailedError, SolverMissingError, Workers

__all__ = ["SHARED_WORKERS", "SolverFailedError", "SolverMissingError", "Workers", "is_installed"]
