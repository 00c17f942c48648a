"""Exact simplification: a smaller graph with the same Z."""

from dataclasses import dataclass

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.contraction import Contraction, contract


@dataclass(frozen=True)
class Simplified:
    core: FactorGraph


def simplify(graph: FactorGraph, effort: float = 1.0) -> Simplified:
    def plan(contraction: Contraction) -> None:
        contraction.sum_out_cheap(8, 32, int(128 * effort))
        contraction.absorb()

    return Simplified(contract(graph, plan).core())
