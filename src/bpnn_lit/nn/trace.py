"""One sweep's messages and beliefs, in the numbering of the graph that was given."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.nn.layer import State

Edge = tuple[int, int]


@dataclass(frozen=True)
class Sweep:
    """The state after a sweep. Each array holds the probabilities of one variable's states.

    Attributes:
        beliefs: by variable.
        to_variable, to_factor: the messages, by the (factor, variable) of their edge.
        ln_z: the Bethe formula on this sweep, with no learned head.
        residual: the largest change that the sweep would have made to a log-message with no damping.
    """

    beliefs: list[NDArray[np.float64]] = field(repr=False)
    to_variable: dict[Edge, NDArray[np.float64]] = field(repr=False)
    to_factor: dict[Edge, NDArray[np.float64]] = field(repr=False)
    ln_z: float
    residual: float


def sweep_of(batch: Batch, state: State, ln_z: float, residual: float) -> Sweep:
    """For a batch of one graph."""
    (graph,), (flat,) = batch.graphs, batch.marginals_by_graph(state.ln_beliefs.double().exp())
    beliefs = np.split(flat, offsets_of(graph.cardinalities)[1:])[:-1]
    factors = np.searchsorted(graph.scope_offsets, batch.edge_source, "right") - 1
    edges = list(zip(factors.tolist(), graph.scope_variables[batch.edge_source].tolist(), strict=True))

    def by_edge(messages: Tensor) -> dict[Edge, NDArray[np.float64]]:
        probabilities = messages.double().exp().cpu()
        rows = [row for block in batch.blocks.values() for row in block.messages(probabilities).numpy().T]
        return {edges[edge]: rows[edge] for edge in np.argsort(batch.edge_source)}

    return Sweep(beliefs, by_edge(state.to_variable), by_edge(state.to_factor), ln_z, residual)
