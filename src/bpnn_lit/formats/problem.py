"""What a reader returns."""

from dataclasses import dataclass

from bpnn_lit.graph.factor_graph import FactorGraph

TASKS = ("mc", "wmc")


@dataclass(frozen=True)
class Problem:
    """A graph, and whether its Z is a plain count of models (`mc`) or a weighted sum (`wmc`)."""

    graph: FactorGraph
    task: str = "wmc"
