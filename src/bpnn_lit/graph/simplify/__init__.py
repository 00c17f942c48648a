"""Exact simplification: a smaller graph with the same Z. docs/counter.md lists the rules."""

from bpnn_lit.graph.simplify.simplified import Simplified, simplify

__all__ = ["Simplified", "simplify"]
