"""ln Z as a differentiable function of the log-potentials."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.nn.model import Model
from bpnn_lit.nn.registry import belief_propagation
from bpnn_lit.nn.storage import load_model


def ln_partition(
    cardinalities: Sequence[int],
    factors: Iterable[tuple[Sequence[int], Tensor]],
    model: Model | str | os.PathLike[str] | None = None,
) -> Tensor:
    """A model's estimate of ln Z for (scope, ln table) pairs, as a float64 scalar with gradients.

    With no `model` this is BP, so it is exact on trees, and the gradients are the factor marginals. The
    graph is not simplified.
    """
    if not isinstance(model, Model):
        model = belief_propagation() if model is None else load_model(model).model
    pairs = [(list(scope), torch.as_tensor(table)) for scope, table in factors]
    graph = FactorGraph.from_tables(
        cardinalities, [(s, table.numpy(force=True)) for s, table in pairs], log=True
    )
    device = model.precision.device
    batch = model.collate([graph]).to(device)
    tables = [_without_repeats(scope, table).flatten().to(device, torch.float64) for scope, table in pairs]
    # The batch shifts each table by its largest entry. The same again here carries the gradients.
    largest = [table.max() for table in tables]
    shifted = [table - finite_part(top) for table, top in zip(tables, largest, strict=True)]
    flat = torch.cat([batch.ln_constant[:0], *shifted])
    ln_tables = flat[torch.from_numpy(batch.entry_source).to(device)].to(batch.ln_tables.dtype)
    ln_constant = sum(largest, torch.zeros_like(batch.ln_constant))
    return model(replace(batch, ln_tables=ln_tables, ln_constant=ln_constant, cache={})).ln_z[0]


def _without_repeats(scope: list[int], table: Tensor) -> Tensor:
    """The diagonal, where a scope lists a variable twice."""
    distinct = list(dict.fromkeys(scope))
    if len(distinct) == len(scope):
        return table
    return torch.einsum(table, [distinct.index(variable) for variable in scope], list(range(len(distinct))))
