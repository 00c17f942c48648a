"""One labelled graph of a dataset."""

from dataclasses import dataclass

from bpnn_lit.graph.factor_graph import FactorGraph


@dataclass(frozen=True)
class Example:
    """A graph with its exact ln Z.

    Attributes:
        name: unique in its dataset.
        split: "train", "val", or the name of a test set.
        group: shared by siblings, such as the clamps of one graph; empty when there are none.
        clamp: the (variable, state) that was fixed to make this graph from its group's.
    """

    graph: FactorGraph
    ln_z: float
    name: str
    family: str
    split: str
    group: str = ""
    clamp: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        self.graph.refuse_projection(f"training on {self.name}")
