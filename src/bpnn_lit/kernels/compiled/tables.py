"""Messages out of tables of any shape, one factor at a time.

`axes` has a row (states, first message, stride between states) per axis; factor f is f further on.
`ln_tables` is [entries, factors].
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.jit import kernel

# A product of terms whose logarithms span less than this cannot underflow in float64.
_SAFE_SPAN = 650.0
_SAFE_SUM = 1e-250


@kernel(internal=True)
def exponentiate(ln_tables: Any, out: Any) -> None:
    """Fill a row per factor: the entries over the largest, its logarithm, and the span of logarithms."""
    entries, factors = ln_tables.shape
    for f in range(factors):
        low, high = np.inf, -np.inf
        for t in range(entries):
            if ln_tables[t, f] != -np.inf:
                low, high = min(low, ln_tables[t, f]), max(high, ln_tables[t, f])
        if high == -np.inf:
            low = high = 0.0
        for t in range(entries):
            out[f, t] = math.exp(ln_tables[t, f] - high)
        out[f, entries], out[f, entries + 1] = high, high - low


@kernel(vectorize=True, internal=True)
def table_messages(axes: Any, ln_tables: Any, linear: Any, messages: Any, update: Any) -> None:
    """All of a table's messages in O(entries), by summing out its leading axes one after another.

    This works on probabilities. A factor where an underflow could have mattered is redone on logarithms.
    """
    arity, (entries, factors) = len(axes), ln_tables.shape
    # Past axis j there are tails[j] entries; their joint incoming probabilities are at suffixes[starts[j]:].
    tails, starts = np.ones(arity, np.uint64), np.zeros(arity, np.uint64)
    for j in range(arity - 2, -1, -1):
        tails[j], starts[j] = tails[j + 1] * np.uint64(axes[j + 1, 0]), starts[j + 1] + tails[j + 1]
    suffixes = np.ones(np.int64(starts[0] + tails[0]))
    most_states = 0
    for j in range(arity):
        most_states = max(most_states, axes[j, 0])
    incoming = np.empty((arity, most_states))
    spare, other_spare = np.empty(entries), np.empty(entries)
    for f in range(factors):
        ln_scale, span, smallest = linear[f, entries], linear[f, entries + 1], 1.0
        for j in range(arity):
            lowest = 0.0
            for x in range(axes[j, 0]):
                value = np.float64(messages[axes[j, 1] + x * axes[j, 2] + f])
                incoming[j, x] = math.exp(value)
                lowest = value if -np.inf < value < lowest else lowest
            span -= lowest
        for j in range(arity - 1, 0, -1):
            for x in range(axes[j, 0]):
                source, target, p = starts[j], starts[j - 1] + np.uint64(x) * tails[j], incoming[j, x]
                for r in range(tails[j]):
                    suffixes[target + r] = p * suffixes[source + r]
        table = linear[f]
        for j in range(arity):
            for r in range(tails[j]):
                spare[r] = 0.0
            for x in range(axes[j, 0]):
                source, row, p, total = starts[j], np.uint64(x) * tails[j], incoming[j, x], 0.0
                for r in range(tails[j]):
                    total += table[row + r] * suffixes[source + r]
                    spare[r] += p * table[row + r]
                smallest = min(smallest, total)
                update[axes[j, 1] + x * axes[j, 2] + f] = ln_scale + (
                    math.log(total) if total != 0 else -np.inf
                )
            table, spare, other_spare = spare, other_spare, spare
        if span > _SAFE_SPAN and smallest < _SAFE_SUM:
            _log_space_messages(axes, ln_tables, f, messages, update)


@kernel(inline=True, allocates=False, internal=True)
def _leave_one_out(axes: Any, t: int, f: int, ln_entry: float, messages: Any, slots: Any, terms: Any) -> None:
    """For entry t and each axis: where its message is, and ln f plus the other axes' messages."""
    total = ln_entry
    for j in range(len(axes) - 1, -1, -1):
        if axes[j, 0] == 2:
            t, state = t >> 1, t & 1
        else:
            t, state = t // axes[j, 0], t % axes[j, 0]
        slots[j], terms[j] = axes[j, 1] + state * axes[j, 2] + f, total
        total += messages[slots[j]]
    total = 0.0
    for j in range(len(axes)):
        terms[j] += total
        total += messages[slots[j]]


@kernel(internal=True)
def _log_space_messages(axes: Any, ln_tables: Any, f: int, messages: Any, update: Any) -> None:
    slots, terms = np.empty(len(axes), np.int64), np.empty(len(axes))
    for j in range(len(axes)):
        for x in range(axes[j, 0]):
            update[axes[j, 1] + x * axes[j, 2] + f] = -np.inf
    for t in range(len(ln_tables)):
        if ln_tables[t, f] != -np.inf:
            _leave_one_out(axes, t, f, np.float64(ln_tables[t, f]), messages, slots, terms)
            for j in range(len(axes)):
                update[slots[j]] = np.logaddexp(np.float64(update[slots[j]]), terms[j])


@kernel(internal=True)
def table_messages_backward(
    axes: Any, ln_tables: Any, messages: Any, update: Any, gradient: Any, to_messages: Any, to_tables: Any
) -> None:
    slots, terms = np.empty(len(axes), np.int64), np.empty(len(axes))
    entries, factors = ln_tables.shape
    for f in range(factors):
        for t in range(entries):
            if ln_tables[t, f] == -np.inf:
                continue
            _leave_one_out(axes, t, f, np.float64(ln_tables[t, f]), messages, slots, terms)
            total = 0.0
            for j in range(len(axes)):
                ln_share = min(terms[j] - update[slots[j]], 0.0) if terms[j] > -np.inf else -np.inf
                terms[j] = gradient[slots[j]] * math.exp(ln_share)
                total += terms[j]
            to_tables[t, f] = total
            for j in range(len(axes)):
                to_messages[slots[j]] += total - terms[j]
