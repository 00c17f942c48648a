"""A formula as clauses and literal weights alone. Literal 2v says that v is true, and 2v + 1 false."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph, offsets_of

_SIGNS = np.array(list(itertools.product((0, 1), repeat=3)), np.int32)
_FALSE = -2  # Stands for the literal that is never true, and -1 for its negation.


@dataclass(frozen=True)
class Clauses:
    """Z = exp(ln_constant) · the weighted count.

    Attributes:
        literals: [edges], clause after clause; clause c begins at starts[c].
        ln_weights: [2 · variables], finite.
        shown: [variables] for a projected count, those whose assignments are counted; the rest weigh 1.
    """

    starts: NDArray[np.int64]
    literals: NDArray[np.int32]
    ln_weights: NDArray[np.float64]
    ln_constant: float
    shown: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, graph: FactorGraph) -> Clauses:
        """From a formula that has no empty clause or XOR. A weight of 0 becomes a unit clause."""
        widths, literals = np.diff(graph.scope_offsets), 2 * graph.scope_variables + graph.negated
        kinds, entries = np.repeat(graph.kinds, widths), graph.table_offsets[:-1]
        links, chain_widths, chains = _chains(
            literals[kinds == XOR], widths[graph.kinds == XOR], graph.num_variables
        )
        is_table, ln_pairs = graph.kinds == TABLE, np.zeros((graph.num_variables + links, 2))
        unary = entries[is_table & (widths == 1), None] + np.array([1, 0])
        np.add.at(ln_pairs, graph.scope_variables[kinds == TABLE], graph.ln_tables[unary])
        ln_weights = ln_pairs.ravel()
        zeros = np.flatnonzero(ln_weights == -np.inf)
        ln_weights[zeros] = 0.0
        shown = None if graph.shown is None else np.bincount(graph.shown, minlength=len(ln_pairs)) > 0
        return cls(
            offsets_of(np.concatenate([widths[graph.kinds == CLAUSE], chain_widths, np.ones_like(zeros)])),
            np.concatenate([literals[kinds == CLAUSE], chains, zeros ^ 1], dtype=np.int32),
            ln_weights,
            graph.ln_constant + float(graph.ln_tables[entries[is_table & (widths == 0)]].sum()),
            shown,
        )

    def with_xors(self, literals: NDArray[np.int32], widths: NDArray[np.int64]) -> Clauses:
        """With an odd number of true literals in each of these rows. Their links come last, hidden."""
        links, chain_widths, chains = _chains(literals, widths, self.num_variables)
        return Clauses(
            offsets_of(np.append(self.widths, chain_widths)),
            np.concatenate([self.literals, chains], dtype=np.int32),
            np.pad(self.ln_weights, (0, 2 * links)),
            self.ln_constant,
            None if self.shown is None else np.pad(self.shown, (0, links)),
        )

    def ln_weight(self, values: NDArray[np.bool_]) -> float:
        """Of an assignment of all the variables, with the constant."""
        return self.ln_constant + float(np.where(values, self.ln_weights[::2], self.ln_weights[1::2]).sum())

    def as_dimacs(self, first: int = 0, count: int | None = None) -> list[list[int]]:
        """Some clauses or all, as outside solvers take them."""
        starts = self.starts[first : None if count is None else first + count + 1]
        own = self.literals[starts[0] : starts[-1]]
        signed = (((own >> 1) + 1) * (1 - 2 * (own & 1))).tolist()
        return [signed[start:end] for start, end in itertools.pairwise((starts - starts[0]).tolist())]

    @functools.cached_property
    def occurrences(self) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
        """Where each literal's clauses start, and [edges] those clauses."""
        starts = offsets_of(np.bincount(self.literals, minlength=len(self.ln_weights)))
        return starts, self.owners[np.argsort(self.literals, kind="stable")].astype(np.uint32)

    @property
    def ln_unconstrained(self) -> float:
        """What ln Z would be with no clauses."""
        return self.ln_constant + float(np.logaddexp(*self.ln_weights.reshape(-1, 2)[self.counted].T).sum())

    @property
    def num_variables(self) -> int:
        return len(self.ln_weights) // 2

    @functools.cached_property
    def counted(self) -> NDArray[np.int64]:
        """The variables whose values tell solutions apart."""
        return np.arange(self.num_variables) if self.shown is None else np.flatnonzero(self.shown)

    @functools.cached_property
    def degrees(self) -> NDArray[np.int64]:
        """[variables] their occurrences."""
        return np.bincount(self.literals >> 1, minlength=self.num_variables)

    @functools.cached_property
    def busiest_first(self) -> NDArray[np.int64]:
        return np.argsort(-self.degrees, kind="stable")

    @functools.cached_property
    def busiest_counted(self) -> NDArray[np.int64]:
        """`counted`, the busiest first."""
        return (
            self.busiest_first if self.shown is None else self.busiest_first[self.shown[self.busiest_first]]
        )

    @functools.cached_property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    @functools.cached_property
    def owners(self) -> NDArray[np.int32]:
        """[edges] the clause of each."""
        return np.repeat(np.arange(len(self.widths), dtype=np.int32), self.widths)


def with_clauses(
    formula: FactorGraph, starts: NDArray[np.int64], literals: NDArray[np.int32], replacing: bool = False
) -> FactorGraph:
    """The formula with these clauses after its own, or in their place."""
    kept = (formula.kinds != CLAUSE) | (not replacing)
    widths, sizes = np.diff(formula.scope_offsets), np.diff(formula.table_offsets)
    edges = np.repeat(kept, widths)
    return replace(
        formula,
        kinds=np.append(formula.kinds[kept], np.full(len(starts) - 1, CLAUSE, np.uint8)),
        scope_offsets=offsets_of(np.append(widths[kept], np.diff(starts))),
        scope_variables=np.append(formula.scope_variables[edges], literals >> 1),
        negated=np.append(formula.negated[edges], literals & 1 > 0),
        table_offsets=offsets_of(np.pad(sizes[kept], (0, len(starts) - 1))),
    )


def _chains(
    literals: NDArray[np.int32], widths: NDArray[np.int64], variables: int
) -> tuple[int, NDArray[np.int64], NDArray[np.int32]]:
    """XORs as clauses over running parities. Returns how many variables that adds, widths and literals."""
    ends = np.cumsum(widths)
    inner = np.ones(len(literals), np.bool_)
    inner[ends - widths] = inner[ends - 1] = False
    after = literals.copy()  # The parity of an XOR's literals so far.
    after[inner] = 2 * (variables + np.arange(np.count_nonzero(inner)))
    after[ends - 1] = _FALSE ^ 1
    before = np.roll(after, 1)
    before[ends - widths] = _FALSE
    # Each step says that before ⊕ literal ⊕ after = 0, by ruling out the four odd assignments.
    steps = np.stack([before, literals, after], 1)[literals != after]
    rows = (steps[:, None] ^ _SIGNS[_SIGNS.sum(1) % 2 == 1]).reshape(-1, 3)
    rows = rows[(rows != _FALSE ^ 1).all(1)]
    return int(np.count_nonzero(inner)), (rows >= 0).sum(1), rows[rows >= 0]
