"""Several factor graphs as one disconnected graph, laid out for vector arithmetic.

Variables are sorted into blocks by cardinality, and factors into groups by shape, so nothing is padded.
A tensor of messages is flat: for each block, a [states, edges] matrix. Within a block, the edges of one
axis of one group are consecutive. Beliefs are laid out likewise, as [states, variables] matrices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph, constraint_ln_tables, offsets_of
from bpnn_lit.graph.union import equal_runs, factors_by_shape, union_of


class Block(NamedTuple):
    """The variables of one cardinality, and their edges."""

    states: int
    first_edge: int
    edges: int
    first_message: int
    first_variable: int
    variables: int
    first_belief: int

    @property
    def edge_slice(self) -> slice:
        return slice(self.first_edge, self.first_edge + self.edges)

    @property
    def variable_slice(self) -> slice:
        return slice(self.first_variable, self.first_variable + self.variables)

    def messages(self, flat: Tensor) -> Tensor:
        """[..., states, edges]"""
        part = flat[..., self.first_message : self.first_message + self.states * self.edges]
        return part.unflatten(-1, (self.states, self.edges))

    def beliefs(self, flat: Tensor) -> Tensor:
        """[..., states, variables]"""
        part = flat[..., self.first_belief : self.first_belief + self.states * self.variables]
        return part.unflatten(-1, (self.states, self.variables))


class Group(NamedTuple):
    """The factors of one kind and shape. `first_edges` has a value per axis."""

    kind: int
    shape: tuple[int, ...]
    first_factor: int
    factors: int
    first_edges: tuple[int, ...]
    first_entry: int

    @property
    def factor_slice(self) -> slice:
        return slice(self.first_factor, self.first_factor + self.factors)

    def tables(self, flat: Tensor) -> Tensor:
        """[*shape, factors], for a group of tables."""
        part = flat[self.first_entry : self.first_entry + math.prod(self.shape) * self.factors]
        return part.view(*self.shape, self.factors)


@dataclass(eq=False, repr=False)
class Batch:
    """Build one with `Batch.from_graphs`, or with a model's `collate`.

    Attributes:
        blocks: by cardinality.
        edge_variable, edge_factor, edge_graph, negated: [edges].
        edge_share: [edges] one over the arity of the edge's factor.
        degrees, variable_graph: [variables].
        factor_graph: [factors].
        factor_span: [factors] how far below 0 a factor's Bethe term can be: its range of logarithms plus
            its entropy, or for a clause or XOR 1, the limit of the mutual information of its literals.
        ln_tables: the groups' tables, each shifted so that its largest entry is 0.
        ln_constant: [graphs] float64; it takes up those shifts, so float32 tables lose nothing to scale.
        variable_source: where each variable stands among the graphs' concatenated variables.
        edge_source: the same for edges.
        entry_source: the same for `ln_tables`, with -1 in clauses and XORs that were written out.
        cache: for index arrays that the kernels derive.
    """

    graphs: Sequence[FactorGraph]
    blocks: dict[int, Block]
    groups: list[Group]
    edge_variable: Tensor
    edge_factor: Tensor
    edge_graph: Tensor
    edge_share: Tensor
    negated: Tensor
    degrees: Tensor
    variable_graph: Tensor
    factor_graph: Tensor
    factor_span: Tensor
    ln_tables: Tensor
    ln_constant: Tensor
    variable_source: NDArray[np.int64]
    edge_source: NDArray[np.int64]
    entry_source: NDArray[np.int64]
    cache: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_graphs(
        cls, graphs: Sequence[FactorGraph], *, dtype: torch.dtype = torch.float32, tabulate: int = 0
    ) -> Batch:
        """Clauses and XORs of up to `tabulate` literals are written out as tables."""
        return _build(graphs, dtype, tabulate)

    @property
    def num_graphs(self) -> int:
        return len(self.graphs)

    @property
    def num_edges(self) -> int:
        return len(self.edge_variable)

    @property
    def num_variables(self) -> int:
        return len(self.variable_graph)

    @property
    def num_factors(self) -> int:
        return len(self.factor_graph)

    @property
    def table_groups(self) -> list[Group]:
        return [group for group in self.groups if group.kind == TABLE]

    def to(self, device: torch.device | str, non_blocking: bool = False) -> Batch:
        if torch.device(device) == self.ln_tables.device:
            return self
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        moved: dict[str, Any] = {
            name: value.to(device, non_blocking=non_blocking)
            for name, value in values.items()
            if isinstance(value, Tensor)
        }
        return replace(self, **moved, cache={})

    def incoming(self, messages: Tensor, group: Group) -> list[Tensor]:
        """For each axis of a group, its messages shaped to broadcast against [..., *shape, factors]."""
        views = []
        for axis, (states, first_edge) in enumerate(zip(group.shape, group.first_edges, strict=True)):
            block = self.blocks[states]
            part = block.messages(messages).narrow(-1, first_edge - block.first_edge, group.factors)
            views.append(part.unflatten(-2, [size if j == axis else 1 for j, size in enumerate(group.shape)]))
        return views

    def marginals_by_graph(self, beliefs: Tensor) -> list[NDArray[np.float64]]:
        """Values laid out as beliefs, as an array per graph that runs over its variables, then states."""
        starts = offsets_of(np.concatenate([graph.cardinalities for graph in self.graphs]))
        flat = np.empty(starts[-1])
        for block in self.blocks.values():
            places = starts[self.variable_source[block.variable_slice]] + np.arange(block.states)[:, None]
            flat[places] = block.beliefs(beliefs).numpy(force=True)
        return np.split(flat, starts[np.cumsum([graph.num_variables for graph in self.graphs])[:-1]])

    def tables_by_graph(self, entries: Tensor) -> list[NDArray[np.float64]]:
        """Values laid out as `ln_tables`, as one array per graph that lines up with its own `ln_tables`.

        A table over no variable is in no group. It gets 1, its belief.
        """
        ends = np.cumsum([len(graph.ln_tables) for graph in self.graphs])
        flat = np.ones(ends[-1])
        stored = self.entry_source >= 0
        flat[self.entry_source[stored]] = entries.numpy(force=True)[stored]
        return np.split(flat, ends[:-1])


def _concatenate(parts: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *(part.ravel() for part in parts)], dtype=dtype)


def _blocks(cardinalities: NDArray[Any], degrees: NDArray[Any], runs: list[NDArray[Any]]) -> dict[int, Block]:
    blocks = {}
    edge = message = variable = belief = 0
    for run in runs:
        states, edges = int(cardinalities[run[0]]), int(degrees[run].sum())
        blocks[states] = Block(states, edge, edges, message, variable, len(run), belief)
        edge, message = edge + edges, message + states * edges
        variable, belief = variable + len(run), belief + states * len(run)
    return blocks


def _build(graphs: Sequence[FactorGraph], dtype: torch.dtype, tabulate: int) -> Batch:
    union = union_of(graphs)
    degrees = np.bincount(union.scope_variables, minlength=len(union.cardinalities))
    runs = equal_runs(union.cardinalities)
    blocks = _blocks(union.cardinalities, degrees, runs)
    variable_source = _concatenate(runs, np.int64)
    variable_place = np.empty(len(variable_source), np.int32)
    variable_place[variable_source] = np.arange(len(variable_source), dtype=np.int32)

    edge_source, edge_factor = np.empty(len(union.negated), np.int64), np.empty(len(union.negated), np.int32)
    edge_share = np.empty(len(union.negated))
    next_edge = {states: block.first_edge for states, block in blocks.items()}
    ln_constant = np.array([graph.ln_constant for graph in graphs])
    groups, factor_graphs, factor_spans, tables, entry_sources = [], [], [], [], []
    next_factor = next_entry = 0
    for factors, edges in factors_by_shape(union, mixed=len(blocks) > 1):
        (arity, count), kind = edges.shape, int(union.kinds[factors[0]])
        shape = tuple(union.cardinalities[union.scope_variables[edges[:, 0]]].tolist())
        owners = union.factor_graph[factors]
        table = entries = np.zeros((0, count), np.int64)
        spans = np.ones(count)
        if kind == TABLE:
            entries = union.table_offsets[factors] + np.arange(math.prod(shape))[:, None]
            table = union.ln_tables[entries]
            largest = table.max(axis=0)
            ln_constant += np.bincount(owners, largest, len(graphs))
            table -= np.where(largest > -np.inf, largest, 0.0)
            spans = math.log(len(table)) - np.where(table > -np.inf, table, 0.0).min(axis=0)
        elif arity == 0:
            ln_constant[owners] = -np.inf
        elif arity <= tabulate:
            kind, table = TABLE, constraint_ln_tables(kind, union.negated[edges])  # type: ignore[assignment]
            entries = np.full(table.shape, -1)
        if arity == 0:
            continue
        first_edges: list[int] = []
        for axes in [edges] if len(set(shape)) == 1 else edges[:, None]:
            states = shape[len(first_edges)]
            span = slice(next_edge[states], next_edge[states] + axes.size)
            edge_source[span], edge_share[span] = axes.ravel(), 1 / arity
            edge_factor[span].reshape(axes.shape)[:] = np.arange(next_factor, next_factor + count)
            first_edges += range(span.start, span.stop, count)
            next_edge[states] = span.stop
        groups.append(Group(kind, shape, next_factor, count, tuple(first_edges), next_entry))
        next_factor, next_entry = next_factor + count, next_entry + table.size
        factor_graphs.append(owners)
        factor_spans.append(spans)
        tables.append(table)
        entry_sources.append(entries)

    variables = union.scope_variables[edge_source]
    return Batch(
        graphs=list(graphs),
        blocks=blocks,
        groups=groups,
        edge_variable=torch.from_numpy(variable_place[variables] if len(blocks) > 1 else variables),
        edge_factor=torch.from_numpy(edge_factor),
        edge_graph=torch.from_numpy(union.variable_graph[variables]),
        edge_share=torch.from_numpy(edge_share).to(dtype),
        negated=torch.from_numpy(union.negated[edge_source]),
        degrees=torch.from_numpy(degrees[variable_source]).to(dtype),
        variable_graph=torch.from_numpy(union.variable_graph[variable_source]),
        factor_graph=torch.from_numpy(_concatenate(factor_graphs, np.int32)),
        factor_span=torch.from_numpy(_concatenate(factor_spans, np.float64)),
        ln_tables=torch.from_numpy(_concatenate(tables, np.float64)).to(dtype),
        ln_constant=torch.from_numpy(ln_constant),
        variable_source=variable_source,
        edge_source=edge_source,
        entry_source=_concatenate(entry_sources, np.int64),
    )
