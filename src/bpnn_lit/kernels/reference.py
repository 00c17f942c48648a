"""The kernels in plain torch: they run on any device, and the compiled path is tested against them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bpnn_lit.graph.batch import Batch, Block, Group
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE
from bpnn_lit.kernels.interface import (
    LARGEST_TERM,
    NUM_FEATURES,
    OVERLAPS,
    RESIDUAL_SCALE,
    SLACK,
    Kernels,
    Nested,
)
from bpnn_lit.kernels.log_space import finite_part, logaddexp, logsumexp, normalize
from bpnn_lit.kernels.segments import segment_sum, sum_by_graph, sum_over_states


class Semiring(NamedTuple):
    """How the weights of alternatives combine, in logarithms.

    `times_total(value, pair)` multiplies by the total of a normalised pair [2, ...], which for a sum is 1.
    """

    add: Callable[[Tensor, Tensor], Tensor]
    total: Callable[[Tensor, tuple[int, ...]], Tensor]
    times_total: Callable[[Tensor, Tensor], Tensor]


class TorchKernels:
    """See `Kernels` for what each method computes."""

    semiring = Semiring(logaddexp, logsumexp, lambda value, pair: value)

    def fused(self, work: Callable[[Kernels], Nested]) -> Nested:
        return work(self)

    def iterate(self, *arguments: object, **options: object) -> None:
        return None

    def factor_to_variable(self, batch: Batch, messages: Tensor, ln_tables: Tensor) -> Tensor:
        # Groups come in the order of their edges within each block.
        parts: dict[int, list[Tensor]] = {states: [] for states in batch.blocks}
        for group in batch.groups:
            if group.kind == TABLE:
                incoming = batch.incoming(messages, group)
                for update in _table_messages(self.semiring, group.tables(ln_tables), incoming):
                    parts[len(update)].append(update)
            else:
                parts[2].append(_constraint_messages(self.semiring, batch, group, messages))
        return _flat(messages, (torch.cat(updates, 1) for updates in parts.values() if updates))

    def variable_to_factor(
        self, batch: Batch, messages: Tensor, previous: Tensor, damping: float, exclude_own: bool
    ) -> tuple[Tensor, Tensor]:
        outgoing, ln_beliefs = [], []
        for block in batch.blocks.values():
            variable = _local_variables(batch, block)
            # Zeros are counted apart, as -inf cannot be subtracted again; float64 survives the subtraction.
            own_zeros = (block.messages(messages) == -math.inf).to(messages.dtype)
            own = finite_part(block.messages(messages)).double()
            zeros = segment_sum(own_zeros, variable, block.variables)
            totals = segment_sum(own, variable, block.variables)
            totals = totals - totals.detach().amax(0)
            ln_beliefs.append(normalize(totals.to(messages.dtype).masked_fill(zeros > 0, -math.inf)))
            others, other_zeros = totals.index_select(1, variable), zeros.index_select(1, variable)
            if exclude_own:
                others, other_zeros = others - own, other_zeros - own_zeros
            update = others.to(messages.dtype).masked_fill(other_zeros > 0, -math.inf)
            outgoing.append(_damp(block.messages(previous), update, damping))
        return _flat(messages, outgoing), _flat(messages, ln_beliefs)

    def damp(self, batch: Batch, previous: Tensor, update: Tensor, damping: Tensor) -> Tensor:
        damping = damping.expand(batch.num_edges)
        blocks = batch.blocks.values()
        return _flat(
            update, (_damp(b.messages(previous), b.messages(update), damping[b.edge_slice]) for b in blocks)
        )

    def reweight(self, batch: Batch, messages: Tensor, weights: Tensor) -> Tensor:
        parts = []
        for block in batch.blocks.values():
            rows = torch.arange(block.states, device=weights.device).clamp(max=weights.shape[1] - 1)
            slopes, offsets, gains = weights[:, rows]
            ln_values = block.messages(messages)
            hidden = torch.baddbmm(offsets[:, :, None], slopes[:, :, None], ln_values.exp()[:, None]).relu()
            parts.append(normalize(ln_values + torch.bmm(gains[:, None], hidden)[:, 0]))
        return _flat(messages, parts)

    def correction(
        self, inputs: Tensor, weights: Sequence[Tensor], squash: tuple[float, float, float] | None = None
    ) -> Tensor:
        slopes, biases, gains, offset = weights
        result = torch.addmm(offset, gains, torch.addmm(biases[:, None], slopes, inputs).relu_()).view(-1)
        if squash is None:
            return result
        shift, top, span = squash
        return torch.rsub((result + shift).sigmoid(), top, alpha=span)

    def edge_features(
        self, batch: Batch, messages: Tensor, update: Tensor, ln_beliefs: Tensor, labelled: bool
    ) -> Tensor:
        parts = [messages.new_zeros(NUM_FEATURES if labelled else len(OVERLAPS), 0)]
        for block in batch.blocks.values():
            sources = (
                block.messages(messages).exp(),
                normalize(block.messages(update)).exp(),
                block.beliefs(ln_beliefs).exp().index_select(1, _local_variables(batch, block)),
            )
            rows = [(sources[i] * sources[j]).sum(0) for i, j in OVERLAPS]
            rows += [p[0] for p in sources if labelled]
            parts.append((torch.stack(rows) * block.states - 1) / max(block.states - 1, 1))
        return torch.cat(parts, 1)

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        parts = []
        for block in batch.blocks.values():
            joint = block.messages(messages) + block.messages(update)
            ln_z = logsumexp(joint, 0)
            expected = (normalize(joint).exp() * finite_part(block.messages(update))).sum(0)
            terms = (batch.edge_share[block.edge_slice] - 1) * finite_part(ln_z) + expected
            parts.append(terms.masked_fill(ln_z == -math.inf, -math.inf))
        return _flat(messages, parts)

    def bethe_sum(self, batch: Batch, edge_terms: Tensor, ln_beliefs: Tensor) -> Tensor:
        beliefs = ln_beliefs.exp()
        entropies = -sum_over_states(batch, beliefs * finite_part(ln_beliefs))
        entropies = entropies.masked_fill(sum_over_states(batch, beliefs.detach()) == 0, -math.inf)
        terms = segment_sum(edge_terms.double(), batch.edge_factor, batch.num_factors)
        bounded = terms.clamp(max=SLACK).clamp(min=-SLACK - batch.factor_span)
        factor_part = sum_by_graph(
            batch, bounded.masked_fill(terms == -math.inf, -math.inf), batch.factor_graph
        )
        return factor_part + sum_by_graph(batch, entropies, batch.variable_graph)

    def pool(
        self, batch: Batch, parts: Sequence[Tensor], weights: Tensor, biases: Tensor
    ) -> tuple[Tensor, Tensor]:
        sparsity = batch.degrees.clamp(min=1).rsqrt()
        rows = [batch.edge_share[None], sparsity.index_select(0, batch.edge_variable)[None]]
        rows += [
            functional.hardtanh(p, -LARGEST_TERM, LARGEST_TERM)[None] if p.dim() == 1 else p for p in parts
        ]
        hidden = torch.addmm(biases[:, None], weights, torch.cat(rows)).relu_()
        by_variable = segment_sum(hidden, batch.edge_variable, batch.num_variables) * sparsity
        return by_variable, segment_sum(hidden, batch.edge_factor, batch.num_factors)

    @torch.no_grad()
    def residuals(self, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
        parts = []
        for block in batch.blocks.values():
            old, new = block.messages(previous), normalize(block.messages(update))
            change = (new - old).abs() / (-torch.maximum(new, old) / RESIDUAL_SCALE).clamp(min=1.0)
            parts.append(change.masked_fill(old == -math.inf, 0.0).amax(0))
        largest = previous.new_zeros(batch.num_graphs)
        return largest.scatter_reduce_(0, batch.edge_graph.long(), _flat(previous, parts), "amax")


def _flat(like: Tensor, parts: Iterable[Tensor]) -> Tensor:
    flat = [part.reshape(-1) for part in parts]
    return flat[0] if len(flat) == 1 else torch.cat([like.new_zeros(0), *flat])


def _local_variables(batch: Batch, block: Block) -> Tensor:
    key = f"local variables {block.states}"
    if key not in batch.cache:
        batch.cache[key] = batch.edge_variable[block.edge_slice].long() - block.first_variable
    return batch.cache[key]


def _damp(previous: Tensor, update: Tensor, damping: Tensor | float) -> Tensor:
    zero = (previous == -math.inf) | (update == -math.inf)
    previous, update = previous.masked_fill(zero, 0.0), update.masked_fill(zero, 0.0)
    return normalize((update + damping * (previous - update)).masked_fill(zero, -math.inf))


def _table_messages(semiring: Semiring, ln_tables: Tensor, incoming: list[Tensor]) -> Iterator[Tensor]:
    """[states, factors] for each axis in turn."""
    before = list(accumulate(incoming[:-1], initial=ln_tables))
    after = list(accumulate(reversed(incoming[1:])))[::-1]
    for axis, terms in enumerate(before):
        others = tuple(j for j in range(len(incoming)) if j != axis)
        terms = terms + after[axis] if axis < len(after) else terms
        yield semiring.total(terms, others) if others else terms


def _constraint_messages(semiring: Semiring, batch: Batch, group: Group, messages: Tensor) -> Tensor:
    """[2, width · factors] for clauses or XORs."""
    block, width = batch.blocks[2], len(group.shape)
    edges = width * group.factors
    negated = batch.negated.narrow(0, group.first_edges[0], edges)
    incoming = block.messages(messages).narrow(1, group.first_edges[0] - block.first_edge, edges)
    literals = torch.where(negated, incoming.flip(0), incoming).view(2, width, group.factors)
    others = _fold_others(semiring, group.kind, literals).reshape(2, edges)
    fails, holds = others
    if_true = semiring.times_total(torch.zeros_like(holds), others) if group.kind == CLAUSE else fails
    update = torch.stack([holds, if_true])
    return torch.where(negated, update.flip(0), update)


def _fold_others(semiring: Semiring, kind: int, literals: Tensor) -> Tensor:
    """For each literal, ln P(false) and ln P(true) of the OR or XOR of the others: [2, width, factors].

    Halving the width at each step takes linear work in a logarithmic number of steps.
    """
    width = literals.shape[1]
    if width == 2:
        return literals.flip(1)
    if width % 2:
        blank = torch.zeros_like(literals[0, :1])
        always_false = torch.stack([blank, blank - math.inf])
        return _fold_others(semiring, kind, torch.cat([literals, always_false], 1))[:, :width]
    left, right = literals.chunk(2, 1)
    outside = _fold_others(semiring, kind, _fold(semiring, kind, left, right))
    return _fold(semiring, kind, torch.cat([outside, outside], 1), torch.cat([right, left], 1))


def _fold(semiring: Semiring, kind: int, left: Tensor, right: Tensor) -> Tensor:
    if kind == CLAUSE:
        holds = semiring.add(semiring.times_total(left[1], right), left[0] + right[1])
        return torch.stack([left[0] + right[0], holds])
    return semiring.add(left[0] + right, left[1] + right.flip(0))
