"""A batch as a module from outside the package sees it: a row for each edge, and BP's steps as functions."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.kernels.log_space import finite_part, normalize
from bpnn_lit.kernels.segments import segment_sum


class Messages(NamedTuple):
    """Normalised logarithms, [edges, states]. A zero, and a state that the variable lacks, is -inf."""

    to_factor: Tensor
    to_variable: Tensor


class GraphView:
    """Several graphs as one. Every method has gradients, and runs on the model's kernels.

    Attributes:
        edge_variable, edge_factor: [edges] the two ends of each edge.
        variable_graph, factor_graph: [variables] and [factors], the graph that each belongs to.
        negated: [edges] whether the edge is a negative literal.
        degrees: [variables].
        num_states: of the variable that has most. It is the width of all messages and beliefs.
    """

    def __init__(self, kernels: Kernels, batch: Batch) -> None:
        self._kernels, self._batch = kernels, batch
        self.edge_variable, self.edge_factor = batch.edge_variable.long(), batch.edge_factor.long()
        self.variable_graph, self.factor_graph = batch.variable_graph.long(), batch.factor_graph.long()
        self.negated, self.degrees = batch.negated, batch.degrees
        self.num_edges, self.num_variables = batch.num_edges, batch.num_variables
        self.num_factors, self.num_graphs = batch.num_factors, batch.num_graphs
        self.num_states = max(batch.blocks, default=1)

    def uniform(self) -> Tensor:
        """[edges, states] messages that say nothing."""
        blank = self._batch.ln_tables.new_zeros(self.num_edges, self.num_states)
        return self.normalize(blank)

    def factor_to_variable(self, to_factor: Tensor) -> Tensor:
        """[edges, states] BP's messages from the factors, given those to them."""
        batch = self._batch
        update = self._kernels.factor_to_variable(batch, self.flat(to_factor), batch.ln_tables)
        return normalize(self.by_edge(update), 1)

    def variable_to_factor(self, to_variable: Tensor) -> Tensor:
        """[edges, states] BP's messages from the variables: for each edge, the sum over the other edges."""
        return self.by_edge(self._at_variables(to_variable)[0])

    def ln_beliefs(self, to_variable: Tensor) -> Tensor:
        """[variables, states] the normalised sum over each variable's edges."""
        return self.by_variable(self._at_variables(to_variable)[1])

    def damp(self, previous: Tensor, update: Tensor, damping: Tensor | float) -> Tensor:
        """update + damping · (previous − update), normalised. `damping` is a number or [edges]."""
        weights = torch.as_tensor(damping, dtype=update.dtype, device=update.device).reshape(-1)
        if len(weights) not in (1, self.num_edges):
            raise ConfigError(
                f"damping must be one number or {self.num_edges}, one an edge, not {len(weights)}"
            )
        return self.by_edge(self._kernels.damp(self._batch, self.flat(previous), self.flat(update), weights))

    def scale(self, messages: Tensor, powers: Tensor) -> Tensor:
        """Each message to its own power [edges], normalised. Zeros stay zero, and gradients finite."""
        scaled = finite_part(messages) * powers[:, None]
        return normalize(scaled.masked_fill(messages == -math.inf, -math.inf), 1)

    def normalize(self, messages: Tensor) -> Tensor:
        """Also puts -inf in the states that a variable lacks."""
        return normalize(self.by_edge(self.flat(messages)), 1)

    def bethe_ln_z(self, messages: Messages) -> Tensor:
        """[graphs] the Bethe formula, less the constant that the model adds."""
        batch, kernels, received = self._batch, self._kernels, self.flat(messages.to_factor)
        terms = kernels.bethe_terms(
            batch, received, kernels.factor_to_variable(batch, received, batch.ln_tables)
        )
        return kernels.bethe_sum(batch, terms, self._at_variables(messages.to_variable)[1])

    @staticmethod
    def sum(values: Tensor, index: Tensor, size: int) -> Tensor:
        """[size, ...] the sums of the rows of `values` that have the same `index`."""
        return segment_sum(values, index, size, dim=0)

    @staticmethod
    def softmax(scores: Tensor, index: Tensor, size: int) -> Tensor:
        """A softmax over the rows of `scores` that have the same `index`."""
        spread = index.view(-1, *[1] * (scores.dim() - 1)).expand_as(scores)
        largest = scores.new_zeros(size, *scores.shape[1:])
        largest.scatter_reduce_(0, spread, scores.detach(), "amax", include_self=False)
        weights = (scores - largest[index]).exp()
        return weights / segment_sum(weights, index, size, dim=0).index_select(0, index)

    # The rest converts to and from the flat layouts of `Batch`, for the adapters in outside.py.

    def by_edge(self, flat: Tensor) -> Tensor:
        return self._rows(block.messages(flat) for block in self._batch.blocks.values())

    def by_variable(self, flat: Tensor) -> Tensor:
        return self._rows(block.beliefs(flat) for block in self._batch.blocks.values())

    def flat(self, messages: Tensor) -> Tensor:
        """The compiled kernels check no bounds, so all that goes to them from outside is checked here."""
        shape, like = (self.num_edges, self.num_states), self._batch.ln_tables
        if not isinstance(messages, Tensor) or messages.shape != shape:
            given = list(messages.shape) if isinstance(messages, Tensor) else f"a {type(messages).__name__}"
            raise ConfigError(f"messages must be a tensor [edges, states], here {list(shape)}, not {given}")
        parts = (messages[b.edge_slice, : b.states].T.flatten() for b in self._batch.blocks.values())
        return torch.cat([like[:0], *parts]).to(like.dtype)

    def _rows(self, blocks: Iterable[Tensor]) -> Tensor:
        padded = (
            functional.pad(part.T, (0, self.num_states - len(part)), value=-math.inf) for part in blocks
        )
        return torch.cat([self._batch.ln_tables.new_zeros(0, self.num_states), *padded])

    def _at_variables(self, to_variable: Tensor) -> tuple[Tensor, Tensor]:
        flat = self.flat(to_variable)
        return self._kernels.variable_to_factor(self._batch, flat, torch.zeros_like(flat), 0.0, True)
