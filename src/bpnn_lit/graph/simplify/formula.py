"""Simplification of clauses and XORs as such, before any of them is written out as a table."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import TABLE, XOR, FactorGraph, offsets_of
from bpnn_lit.graph.simplify import prefetching, probing, propagation
from bpnn_lit.graph.simplify.extension import UNSET, Extension, States, extend_removed, uniforms_for
from bpnn_lit.graph.simplify.renaming import write_rest

_ROUNDS = 8  # Each but the last has removed a tenth of the variables.
# Implications to follow from one literal at first. Most findings are so near, and leave less to follow far.
# A case goes no farther, since its whole formula has been probed.
_NEAR = 32
_ROWS_WORTH_PROBING = 150  # Fewer are solved faster by elimination.


def constant_graph(ln_z: float) -> FactorGraph:
    empty, start = np.zeros(0, np.int32), np.zeros(1, np.int64)
    return FactorGraph(empty, empty.astype(np.uint8), start, empty, empty > 0, start, np.zeros(0), ln_z)


class Formula:
    """A formula under unit propagation and the removal of unused definitions, which keep Z."""

    def __init__(self, graph: FactorGraph, assumed: int = -1) -> None:
        """`assumed` is a literal to condition on: 2v for variable v being true, 2v + 1 for false."""
        count = graph.num_variables
        self.literals = 2 * graph.scope_variables + graph.negated
        self.starts = graph.scope_offsets.copy()
        self.ln_weights = np.zeros(2 * count)
        self.tallies = np.zeros(1, propagation.TALLY)
        self.tally = self.tallies[0]
        self.tally["ln_constant"], self.tally["scattered"] = (
            graph.ln_constant,
            prefetching.is_scattered(graph),
        )
        kinds = self._take_weights(graph) if len(graph.ln_tables) else graph.kinds
        self.variables = np.zeros(count, propagation.VARIABLE)
        self.rows = np.zeros(len(kinds), propagation.ROW)
        self.rows["is_xor"] = kinds == XOR
        self.trail = np.empty(count, np.int32)
        self.aliases = np.arange(2 * count, dtype=np.int32)
        self.reach = np.zeros(2 * count, np.int32)
        self.names = np.empty(2 * count, np.int32)  # Of the literals that are left, once it is finished.
        uses = np.zeros(2 * count + 1, np.int32), np.empty(len(self.literals), np.int32)
        self.state = self.tallies, self.variables, self.rows
        self.index = self.starts, self.literals, *uses, self.ln_weights
        propagation.start(*self.state, self.trail, *self.index)
        self.assume(assumed)

    @property
    def live_rows(self) -> int:
        return int(self.tally["rows"]) if self.tally["ln_constant"] > -math.inf else 0

    @property
    def work(self) -> int:
        return 100_000 + 16 * int(self.tally["work"]) + 40 * len(self.literals)

    def assume(self, literal: int) -> None:
        propagation.settle(*self.state, self.trail, *self.index, literal)

    def probe(self, most_work: int, farthest: int = 2**31, least_reach: int = 0) -> int:
        """Fix failed literals and note equivalent ones. Returns how many of either were found.

        With `least_reach`, it takes only the variables that an earlier call has followed so far.
        """
        marks = np.zeros((2, len(self.aliases)), np.int64)
        found = np.empty((2, min(len(self.aliases), farthest)), np.int32)
        scratch = np.zeros(len(self.rows), np.int64), marks, found
        return int(
            probing.probe(
                self.state, self.trail, self.index, scratch, self.aliases, self.reach, least_reach, most_work
            )
        )

    def rows_left_after(self, literals: NDArray[Any]) -> NDArray[np.int64]:
        """For each literal, the rows that assuming it would leave."""
        spare = tuple(np.empty_like(array) for array in self.state)
        left = np.empty(len(literals), np.int64)
        self.tally["work"] += probing.look_ahead(
            self.state, spare, self.trail, self.index, literals.astype(np.int64), left
        )
        return left

    def finish(self) -> tuple[FactorGraph, NDArray[np.int32]]:
        """What is left, with the same Z, and how many literals each of its literals was seen to imply."""
        ln_constant = float(self.tally["ln_constant"] + self.tally["doublings"] * math.log(2))
        if not self.live_rows:
            return constant_graph(ln_constant), self.reach[:0]
        count = len(self.variables)
        rows, room = self.live_rows + count, len(self.literals) + count
        scratch = self.names, np.zeros(count, np.uint8), np.zeros(2 * count)
        kinds, scopes, negated = np.empty(rows, np.uint8), np.empty(room, np.int32), np.empty(room, np.bool_)
        offsets, ln_tables = np.zeros((2, rows + 1), np.int64), np.empty(2 * count)
        arrays: tuple[Any, ...] = kinds, offsets[0], scopes, negated, offsets[1], ln_tables
        count, factors, edges, entries = write_rest(
            self.state, self.index, self.aliases, self.reach, scratch, arrays
        )
        ends = factors, factors + 1, edges, edges, factors + 1, entries
        filled: list[Any] = [array[:end] for array, end in zip(arrays, ends, strict=True)]
        return FactorGraph(np.full(count, 2, np.int32), *filled, ln_constant), self.reach[: 2 * count]  # type: ignore[call-arg, arg-type]

    def extend(self, left: States, rng: np.random.Generator | None) -> States:
        """Solutions of what `finish` gave, as solutions of the whole formula."""
        values = self.variables["value"]
        states = np.tile(
            np.where(values == propagation.REMOVED, UNSET, values == 1).astype(np.int32), (len(left), 1)
        )
        names = self.names[::2][values == propagation.OPEN]
        states[:, values == propagation.OPEN] = left[:, names >> 1] ^ (names & 1)
        removed = np.flatnonzero(values == propagation.REMOVED)
        latest_first = removed[np.argsort(-self.variables["stamp"][removed])]
        extend_removed(self.index, self.rows, latest_first, uniforms_for(states, rng), states)
        return states

    def _take_weights(self, graph: FactorGraph) -> NDArray[np.uint8]:
        """Move the tables, which are unary or constant, out of the rows. Returns the other rows' kinds."""
        widths, is_table = np.diff(graph.scope_offsets), graph.kinds == TABLE
        entries = graph.table_offsets[:-1]
        self.tally["ln_constant"] += graph.ln_tables[entries[is_table & (widths == 0)]].sum()
        unary = is_table & (widths == 1)
        true = self.literals[self.starts[:-1][unary]]
        np.add.at(self.ln_weights, true, graph.ln_tables[entries[unary] + 1])
        np.add.at(self.ln_weights, true + 1, graph.ln_tables[entries[unary]])
        self.literals, self.starts = (
            self.literals[np.repeat(~is_table, widths)],
            offsets_of(widths[~is_table]),
        )
        return graph.kinds[~is_table]


def reduce_formula(
    graph: FactorGraph, effort: float, assumed: int = -1, extensions: list[Extension] | None = None
) -> tuple[FactorGraph, NDArray[np.int32], int]:
    """What `Formula.finish` gives after some rounds of probing, and the work done.

    `extensions` gains the way back from each round.
    """
    work, is_case = 0, assumed >= 0
    allowance = effort * (min(5000 * graph.num_edges, 300_000_000) + 100 * graph.num_edges)
    for _ in range(_ROUNDS):
        formula, found = Formula(graph, assumed), 0
        if formula.live_rows >= _ROWS_WORTH_PROBING:
            most_work = int(min(allowance - work, 1e18)) // 16
            found = formula.probe(most_work, _NEAR)
            if not is_case and 10 * found <= len(formula.variables):
                found += formula.probe(most_work, least_reach=_NEAR)
        (graph, reach), assumed, work = formula.finish(), -1, work + formula.work
        if extensions is not None:
            extensions.append(formula.extend)
        if 10 * found <= graph.num_variables or not graph.num_variables or work > allowance:
            break
    return graph, reach, work
