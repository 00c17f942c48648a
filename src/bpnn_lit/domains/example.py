"""One labelled graph of a dataset."""

from dataclasses import dataclass

from bpnn_lit.graph.factor_graph import FactorGraph


@dataclass(frozen=True)
class Example:
    """A graph with its ln Z.

    Attributes:
        name: unique in its dataset.
        split: "train", "val", or the name of a test set.
        group: shared by siblings, such as the clamps of one graph; empty when there are none.
        clamp: the (variable, state) that was fixed to make this graph from its group's.
        interval: the 90% interval of `ln_z` if that is an estimate; None if it is exact.
    """

    graph: FactorGraph
    ln_z: float
    name: str
    family: str
    split: str
    group: str = ""
    clamp: tuple[int, int] | None = None
    interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.graph.refuse_projection(f"training on {self.name}")
