"""Exact simplification: a smaller graph with the same Z. docs/counter.md lists the rules."""

from bpnn_lit.graph.simplify.contraction import Query
from bpnn_lit.graph.simplify.simplified import Simplified, simplify, simplify_for

__all__ = ["Query", "Simplified", "simplify", "simplify_for"]
