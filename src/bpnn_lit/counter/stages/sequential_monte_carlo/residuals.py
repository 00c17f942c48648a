"""The formulas that particles stand on, and how one gives rise to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter import row_beliefs as beliefs
from bpnn_lit.counter.rows import (
    AT_LEAST_ONE,
    AT_MOST_ONE,
    KIND_BITS,
    Constraints,
)
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import helper, in_place

SOLVED, DEAD = -1, -2  # In place of a variable to split on: no constraint is left, or one has failed.


class Population(NamedTuple):
    """The particles of one step.

    Attributes:
        rows: the constraints that are left, as in `Constraints`. Particle p's begin at ends[p].
        messages: beside each literal in `rows`, the odds that its row gives it.
        values: [particles, variables] 1, -1, or 0 if unassigned.
        ln_bethe: BP's estimate of each particle's share of Z, which is exact if it is SOLVED.
        splits, if_true: the variable to split on next, and its belief.
    """

    rows: NDArray[np.int32]
    messages: NDArray[np.float32]
    ends: NDArray[np.int64]
    values: NDArray[np.int8]
    ln_bethe: NDArray[np.float64]
    splits: NDArray[np.int64]
    if_true: NDArray[np.float64]

    @classmethod
    def empty(cls, size: int, entries: int, variables: int) -> Population:
        rows, messages = np.empty(size * entries, np.int32), np.empty(size * entries, np.float32)
        ends, values = np.zeros(size + 1, np.int64), np.empty((size, variables), np.int8)
        return cls(rows, messages, ends, values, np.empty(size), np.empty(size, np.int64), np.empty(size))


class Workspace(NamedTuple):
    """For one particle at a time. All but the queue and the cavities run over literals."""

    ln_weights: NDArray[np.float64]
    priors: NDArray[np.float64]
    values: NDArray[np.int8]
    queue: NDArray[np.int32]
    products: NDArray[np.float64]
    influences: NDArray[np.float64]
    cavities: NDArray[np.float64]

    @classmethod
    def of(cls, clauses: Clauses) -> Workspace:
        priors, count = beliefs.priors_of(clauses.ln_weights), 2 * clauses.num_variables
        values, queue = np.zeros(count, np.int8), np.zeros(count, np.int32)
        return cls(
            clauses.ln_weights, priors, values, queue, np.zeros(count), np.zeros(count), np.zeros(count)
        )


class Sweeping(NamedTuple):
    sweeps: int
    damping: float
    shrinkage: float
    balance: float


@in_place
def branch(
    constraints: Constraints,
    space: Workspace,
    sweeping: Sweeping,
    old: Population,
    parents: NDArray[np.int64],
    literals: NDArray[np.int64],
    new: Population,
    first: int,
    most_visits: float,
) -> tuple[int, float]:
    """Make the new particles from `first` on, each a parent with a literal assumed, or none if it is -1.

    Returns where it stopped, and how many edges it visited.
    """
    visits = 0.0
    for child in range(first, len(parents)):
        parent, start = parents[child], new.ends[child]
        for variable in range(old.values.shape[1]):
            space.values[2 * variable] = old.values[parent, variable]
            space.values[2 * variable + 1] = -old.values[parent, variable]
        new.ends[child + 1], new.ln_bethe[child], new.splits[child] = start, -np.inf, DEAD
        if literals[child] < 0 or _propagate(constraints, space.values, space.queue, literals[child]):
            new.ends[child + 1] = _shrink(old, parent, space.values, new, start)
            _assess(space, sweeping, new, child)
            visits += (
                old.ends[parent + 1]
                - old.ends[parent]
                + (sweeping.sweeps + 1) * (new.ends[child + 1] - start)
            )
        visits += len(space.values) / 2 + 100
        if visits > most_visits:
            return child + 1, visits
    return len(parents), visits


@helper
def _propagate(
    constraints: Constraints, values: NDArray[np.int8], queue: NDArray[np.int32], literal: int
) -> bool:
    """Unit propagation. False on a conflict."""
    rows, starts = constraints.rows, constraints.use_starts
    values[literal], values[literal ^ 1], queue[0], done, queued = 1, -1, literal, 0, 1
    while done < queued:
        true, done = queue[done], done + 1
        for sign in range(2):  # A true literal matters to upper limits, and a false one to lower limits.
            for row in constraints.uses[starts[true ^ sign] : starts[(true ^ sign) + 1]]:
                if rows[row] & (AT_LEAST_ONE if sign else AT_MOST_ONE):
                    members = rows[row + 1 : row + 1 + (rows[row] >> KIND_BITS)]
                    queued = (
                        _last_hope(members, values, queue, queued)
                        if sign
                        else _exclude(members, true, values, queue, queued)
                    )
                    if queued < 0:
                        return False
    return True


@helper
def _last_hope(
    members: NDArray[np.int32], values: NDArray[np.int8], queue: NDArray[np.int32], queued: int
) -> int:
    """If just one member can still hold, it must. Returns the queue's new length, or -1 if none can."""
    last = -1
    for member in members:
        if values[member] >= 0:
            if values[member] or last >= 0:
                return queued
            last = member
    if last < 0:
        return -1
    values[last], values[last ^ 1], queue[queued] = 1, -1, last
    return queued + 1


@helper
def _exclude(
    members: NDArray[np.int32], true: int, values: NDArray[np.int8], queue: NDArray[np.int32], queued: int
) -> int:
    """All members but one must fail. Returns the queue's new length, or -1 if another holds."""
    for member in members:
        if member != true and values[member] >= 0:
            if values[member]:
                return -1
            values[member], values[member ^ 1], queue[queued] = -1, 1, member ^ 1
            queued += 1
    return queued


@helper
def _shrink(old: Population, parent: int, values: NDArray[np.int8], new: Population, end: int) -> int:
    """Copy the rows that still constrain anything, less their false literals. Returns where they end."""
    row, last = old.ends[parent], old.ends[parent + 1]
    while row < last:
        width, kind = old.rows[row] >> KIND_BITS, old.rows[row] & (1 << KIND_BITS) - 1
        kept, holds = 0, False
        for place in range(np.uint64(row + 1), np.uint64(row + 1 + width)):
            literal, target = old.rows[place], np.uint64(end + 1 + kept)
            new.rows[target], new.messages[target] = literal, old.messages[place]
            kept += values[np.uint32(literal)] == 0
            holds |= values[np.uint32(literal)] > 0
        new.rows[end] = kept << KIND_BITS | kind
        end += (1 + kept) * (not holds and kept + (kind & AT_LEAST_ONE) > 1)
        row += 1 + width
    return end


@helper
def _assess(space: Workspace, sweeping: Sweeping, new: Population, child: int) -> None:
    """Run BP on a particle's rows, and note its estimate and the variable to split on."""
    start, end = new.ends[child], new.ends[child + 1]
    rows, messages, ln_assigned = new.rows[start:end], new.messages[start:end], 0.0
    beliefs.gather(rows, messages, space.priors, space.products)
    for _ in range(sweeping.sweeps):
        beliefs.sweep(rows, messages, space.products, space.cavities, sweeping.damping, sweeping.shrinkage)
    ln_rest = beliefs.ln_bethe(rows, messages, space.values, space.products, space.influences)
    for variable in range(new.values.shape[1]):
        value = new.values[child, variable] = space.values[2 * variable]
        if_true, if_false = space.ln_weights[2 * variable], space.ln_weights[2 * variable + 1]
        ln_assigned += max(if_true, if_false) if value == 0 else if_true if value > 0 else if_false
    # Any finite guess will do where BP has overflowed.
    new.ln_bethe[child] = ln_assigned + (ln_rest if abs(ln_rest) < np.inf else 0.0)
    new.splits[child], new.if_true[child] = SOLVED, 0.5
    if len(rows):
        split = beliefs.most_influential(space.products, space.influences, sweeping.balance, rows[1] >> 1)
        belief = space.products[2 * split] / (space.products[2 * split] + space.products[2 * split + 1])
        new.splits[child], new.if_true[child] = split, belief if 0 <= belief <= 1 else 0.5
