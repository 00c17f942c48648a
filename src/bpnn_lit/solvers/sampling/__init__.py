"""Unlearned estimates of a core's Z: split it on a few variables, and sample the parts that stay hard."""

from bpnn_lit.solvers.sampling.search import Evidence, explore

__all__ = ["Evidence", "explore"]
