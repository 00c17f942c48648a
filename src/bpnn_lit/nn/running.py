"""A model's answers as plain numbers, in batches of bounded size. Only calling it imports torch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph

if TYPE_CHECKING:
    from bpnn_lit.nn import Model

_BATCH_SIZE = 100_000  # Edges and table entries. A larger graph goes alone.


class Output(NamedTuple):
    """`marginals` runs over (variable, state), and `table_beliefs` is aligned with `ln_tables`."""

    ln_z: float
    converged: bool
    residual: float
    marginals: NDArray[np.float64] | None = None
    table_beliefs: NDArray[np.float64] | None = None


def run_network(
    model: Model,
    graphs: Sequence[FactorGraph],
    beliefs: bool = False,
    mapper: Callable[..., Iterable[Any]] = map,
) -> list[Output]:
    """`mapper` may spread the batches over threads; they are the same batches either way."""

    def run(batch: list[FactorGraph]) -> list[Output]:
        import torch

        with torch.no_grad():
            found = model(model.collate(batch).to(model.precision.device))
            last = torch.zeros(len(batch))
            if found.residuals is not None and len(found.residuals):
                sweep = found.sweeps.clamp(1, len(found.residuals)) - 1
                last = found.residuals.gather(0, sweep[None])[0].nan_to_num(1e3)
            columns = [found.ln_z.tolist(), found.converged.tolist(), last.tolist()]
            columns += [found.marginals(), found.table_beliefs()] if beliefs else []
        return [Output(*row) for row in zip(*columns, strict=True)]

    return [output for outputs in mapper(run, _batches(graphs)) for output in outputs]


def _batches(graphs: Sequence[FactorGraph]) -> Iterator[list[FactorGraph]]:
    batch: list[FactorGraph] = []
    total = 0
    for graph in graphs:
        size = graph.num_edges + len(graph.ln_tables) + graph.num_variables
        if batch and total + size > _BATCH_SIZE:
            yield batch
            batch, total = [], 0
        batch.append(graph)
        total += size
    if batch:
        yield batch
