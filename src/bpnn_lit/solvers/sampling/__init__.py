"""Unlearned estimates of a core's Z: split it on a few variables, and sample the parts that stay hard."""

from bpnn_lit.solvers.sampling.evidence import Evidence
from bpnn_lit.solvers.sampling.exploring import explore

__all__ = ["Evidence", "explore"]
