"""A batch as the plain arrays that the compiled kernels take. Each is made once and kept with the batch."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.graph.batch import Batch, Group
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE
from bpnn_lit.kernels.compiled import factors
from bpnn_lit.kernels.compiled.dense import RUN

_STRONGEST_PAIRWISE = 1e3  # Beyond it, sums of messages could reach the floor that the general kernels keep.
_BOOLEAN_ROUTES: dict[tuple[int, ...], int] = {(2, 2): factors.PAIR, (2, 2, 2): factors.TRIPLE}


class Layout(NamedTuple):
    """A batch's blocks and groups as arrays; `variables`, `factors` and `tables` describe the columns."""

    blocks: NDArray[np.int64]
    edge_variable: NDArray[np.uint32]
    groups: NDArray[np.int64]
    axes: NDArray[np.int64]
    negated: NDArray[np.bool_]
    first_boolean: int
    linear: NDArray[np.float64]


def _route(group: Group) -> int:
    if group.kind != TABLE:
        return factors.OR if group.kind == CLAUSE else factors.PARITY
    return factors.UNARY if len(group.shape) == 1 else _BOOLEAN_ROUTES.get(group.shape, factors.GENERAL)


def layout_of(batch: Batch) -> Layout:
    if "compiled" in batch.cache:
        return batch.cache["compiled"]
    edge_variable = batch.edge_variable.numpy().astype(np.uint32)
    for block in batch.blocks.values():
        edge_variable[block.edge_slice] -= block.first_variable
    rows: list[tuple[int, ...]] = []
    axes: list[tuple[int, int, int]] = []
    next_linear = 0
    for group in batch.groups:
        route, entries = _route(group), math.prod(group.shape) if group.kind == TABLE else 0
        rows.append(
            (route, len(group.shape), group.factors, len(axes), group.first_entry, entries, next_linear)
        )
        next_linear += group.factors * (entries + 2) if route == factors.GENERAL else 0
        # A clause or XOR needs only its first axis, as the others follow it.
        for states, first_edge in zip(group.shape, group.first_edges[: None if entries else 1], strict=False):
            block = batch.blocks[states]
            axes.append((states, block.first_message + first_edge - block.first_edge, block.edges))
    groups, boolean = np.array(rows, np.int64).reshape(-1, 7), batch.blocks.get(2)
    layout = batch.cache["compiled"] = Layout(
        np.array(list(batch.blocks.values()), np.int64).reshape(-1, 7),
        edge_variable,
        groups,
        np.array(axes, np.int64).reshape(-1, 3),
        batch.negated.numpy()[boolean.edge_slice if boolean else slice(0)],
        boolean.first_message if boolean else 0,
        linear_tables(groups, batch.ln_tables),
    )
    return layout


def linear_tables(groups: NDArray[np.int64], ln_tables: Tensor) -> NDArray[np.float64]:
    general = groups[groups[:, 0] == factors.GENERAL]
    size = int(general[:, 2] @ (general[:, 5] + 2))
    if not size:
        return np.zeros(0)
    return factors.linear_tables(groups, size, ln_tables.detach().contiguous().numpy())


def factor_runs(batch: Batch) -> NDArray[np.int64]:
    """What `pooling.pool` takes as `runs`."""
    if "runs" not in batch.cache:
        runs = [
            (first_edge + done, group.first_factor + done, min(RUN, group.factors - done))
            for group in batch.groups
            for first_edge in group.first_edges
            for done in range(0, group.factors, RUN)
        ]
        batch.cache["runs"] = np.array(runs, np.int64).reshape(-1, 3)
    return batch.cache["runs"]


def pairwise_layout(batch: Batch) -> tuple[Any, ...] | None:
    """What `pairwise.iterate` takes, if it can run this batch."""
    if "pairwise" not in batch.cache:
        shapes = [group.shape for group in batch.table_groups]
        suits = (
            list(batch.blocks) == [2]
            and len(shapes) == len(batch.groups)
            and shapes in ([(2, 2)], [(2,), (2, 2)])
            and batch.ln_tables.dtype == torch.float32
            and batch.ln_tables.min() > -_STRONGEST_PAIRWISE
        )
        batch.cache["pairwise"] = _pairwise(batch) if suits else None
    return batch.cache["pairwise"]


def _pairwise(batch: Batch) -> tuple[Any, ...]:
    *singles, pair = (group.tables(batch.ln_tables).numpy(force=True) for group in batch.groups)
    unary = singles[0][1] - singles[0][0] if singles else np.zeros(0, np.float32)
    # For the axis that receives: its odds if the other is false, and the other's if it is false and true.
    terms = [[t[1, 0] - t[0, 0], t[0, 1] - t[0, 0], t[1, 1] - t[1, 0]] for t in (pair, pair.swapaxes(0, 1))]
    graph = batch.edge_graph.numpy()
    runs = np.concatenate([[0], np.flatnonzero(graph[1:] != graph[:-1]) + 1, [len(graph)]])
    variable = batch.edge_variable.numpy().view(np.uint32)
    return variable, batch.num_variables, unary, np.array(terms), runs, graph[runs[:-1]]
