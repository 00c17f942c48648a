"""What a reader returns."""

from dataclasses import dataclass

from bpnn_lit.graph.factor_graph import FactorGraph

TASKS = ("mc", "wmc", "pmc", "pwmc")


@dataclass(frozen=True)
class Problem:
    """A graph, with what is needed to answer in its file's own terms.

    Attributes:
        task: "mc" when Z is a plain count of models, "wmc" when it is a weighted sum; "pmc" and "pwmc"
            when a projection of either was asked for.
        has_zero_weights: a literal weighs 0, so Z can be 0 though the clauses have a model.
    """

    graph: FactorGraph
    task: str = "wmc"
    has_zero_weights: bool = False
