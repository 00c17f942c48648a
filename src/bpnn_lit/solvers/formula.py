"""A factor graph in the form that SAT-based counters take."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph


@dataclass(frozen=True)
class Formula:
    """Z = exp(ln_constant) · the weighted count of the rows' solutions.

    Variables in no row are summed into the constant and the rest renumbered, because counters differ
    on whether they count them. Zero weights become unit clauses, and equal weights a constant.

    Attributes:
        variables: the graph's variable for each of DIMACS 1, 2, …
        ln_weights: by literal, where a variable's two differ; the two weights sum to 1.
        shown: the DIMACS variables to project on; None for all of them.
        whole_constant: exp(ln_constant) to the last digit, if the graph has no weights.
    """

    variables: NDArray[np.int64]
    clauses: list[list[int]]
    xors: list[list[int]]
    ln_weights: dict[int, float]
    ln_constant: float
    shown: list[int] | None = None
    whole_constant: int | None = None

    @classmethod
    def of(cls, graph: FactorGraph, solver: str, *, weighted: bool) -> Formula:
        """`weighted` says whether `solver` can take weights."""
        if not graph.is_formula:
            raise UnsupportedGraphError(f"{solver} takes Boolean formulas, and this graph has general tables")
        widths = np.diff(graph.scope_offsets)
        is_table = graph.kinds == TABLE
        unary = is_table & (widths == 1)
        ln_pairs = np.zeros((graph.num_variables, 2))
        np.add.at(
            ln_pairs,
            graph.scope_variables[graph.scope_offsets[:-1][unary]],
            graph.ln_tables[graph.table_offsets[:-1][unary, None] + np.arange(2)],
        )
        ln_sums = np.logaddexp(ln_pairs[:, 0], ln_pairs[:, 1])
        if (widths[~is_table] == 0).any() or np.isneginf(ln_sums).any():
            return cls(np.zeros(0, np.int64), [], [], {}, -math.inf, None, 0 if graph.is_count else None)

        is_shown = np.ones(graph.num_variables, np.bool_)
        if graph.shown is not None:
            is_shown = np.isin(np.arange(graph.num_variables), graph.shown)
        used = np.zeros(graph.num_variables, np.bool_)
        used[graph.scope_variables[np.repeat(~is_table, widths)]] = True
        number = np.cumsum(used)
        literals = (number[graph.scope_variables] * np.where(graph.negated, -1, 1)).tolist()
        rows = [literals[start:end] for start, end in itertools.pairwise(graph.scope_offsets.tolist())]

        forced = used & np.isneginf(ln_pairs).any(axis=1)
        even = used & (ln_pairs[:, 0] == ln_pairs[:, 1])
        uneven = used & ~forced & ~even
        if uneven.any() and not weighted:
            raise UnsupportedGraphError(f"{solver} cannot count with weights; task mc ignores them")
        units = number[forced] * np.where(np.isneginf(ln_pairs[forced, 0]), 1, -1)
        ln_shares = ln_pairs[uneven] - ln_sums[uneven, None]
        ln_scalars = graph.ln_tables[graph.table_offsets[:-1][is_table & (widths == 0)]]
        ln_factors = np.where(even, ln_pairs[:, 0], ln_sums)[is_shown]
        ln_constant = float(graph.ln_constant + ln_scalars.sum() + ln_factors.sum())
        doublings = int(np.count_nonzero(ln_factors))  # Without weights, each factor is 1 or 2.
        whole = 0 if ln_constant == -math.inf else graph.multiplier << doublings
        return cls(
            np.flatnonzero(used),
            [*itertools.compress(rows, graph.kinds == CLAUSE), *units[:, None].tolist()],
            list(itertools.compress(rows, graph.kinds == XOR)),
            dict(
                zip(
                    np.outer(number[uneven], [-1, 1]).ravel().tolist(),
                    ln_shares.ravel().tolist(),
                    strict=True,
                )
            ),
            ln_constant,
            None if is_shown[used].all() else number[used & is_shown].tolist(),
            whole if graph.is_count else None,
        )

    @property
    def is_trivial(self) -> bool:
        """Whether the constant is all there is."""
        return len(self.variables) == 0 or self.ln_constant == -math.inf

    @property
    def rows(self) -> tuple[int, list[list[int]], list[list[int]]]:
        """The first arguments of every child job."""
        return len(self.variables), self.clauses, self.xors
