"""Belief Propagation Neural Networks: fast estimates of partition functions and model counts.

    graph = bpnn_lit.read("formula.cnf.gz", task="mc")
    result = bpnn_lit.estimate(graph)  # .ln_z, .kind, .interval, .marginals

Names are imported on first use, so that `bpnn --help` waits for neither torch nor numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bpnn_lit.errors import BPNNError
    from bpnn_lit.estimation import MostLikely, Result, Samples, estimate, most_likely, sample
    from bpnn_lit.formats import read, write
    from bpnn_lit.graph.factor_graph import FactorGraph
    from bpnn_lit.limits import set_limits
    from bpnn_lit.nn.differentiable import ln_partition

__all__ = [
    "BPNNError",
    "FactorGraph",
    "MostLikely",
    "Result",
    "Samples",
    "estimate",
    "ln_partition",
    "most_likely",
    "read",
    "sample",
    "set_limits",
    "write",
]

_HOMES = {
    "BPNNError": "errors",
    "FactorGraph": "graph.factor_graph",
    "MostLikely": "estimation",
    "Result": "estimation",
    "Samples": "estimation",
    "estimate": "estimation",
    "ln_partition": "nn.differentiable",
    "most_likely": "estimation",
    "read": "formats",
    "sample": "estimation",
    "set_limits": "limits",
    "write": "formats",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("bpnn-lit")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
