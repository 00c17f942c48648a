"""Which tables share a mini-bucket (Dechter and Rish, 2003). This looks at scopes alone."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE, record

_MOST_OPEN = 32  # Mini-buckets of one variable that a table is tried in. Each has a bit of a mark.
_PER_TABLE, _STEP = 250.0, 20_000  # Ticks for each table that is placed, and tables in one call.

# One of the graph's tables or, numbered after those, a mini-bucket and the message that it sends.
TABLE = record(
    start=np.int64,  # In `ln_tables`, or among the messages.
    joint=np.int64,  # Where a mini-bucket's own table starts: its variable fastest, and then its scope.
    size=np.int64,
    scope=np.int64,  # In `members`. The last variable changes fastest.
    arity=np.int32,
    next=np.int32,  # In its bucket, and later among the inputs of its mini-bucket.
    first_input=np.int32,
)


class Partition(NamedTuple):
    """Variables are numbered by their place in the order of elimination.

    Attributes:
        cardinalities: [variables].
        firsts: [variables + 1] variable v's mini-buckets are the tables from firsts[v] to firsts[v + 1].
    """

    cardinalities: NDArray[np.int32]
    tables: NDArray[np.void]
    members: NDArray[np.int32]
    firsts: NDArray[np.int64]

    @property
    def is_whole(self) -> bool:
        """Whether no bucket is split."""
        return bool(self.firsts[-1] - self.firsts[0] == len(self.cardinalities))


def entries_of(found: Partition) -> NDArray[np.int64]:
    """[variables] the entries of each one's mini-buckets."""
    return np.add.reduceat(found.tables["size"], found.firsts[:-1]) * found.cardinalities.astype(np.int64)


def partition(graph: FactorGraph, order: NDArray[np.int32], cap: int) -> Generator[float, None, Partition]:
    """Mini-buckets of at most `cap` entries, or as many as their largest table has. Yields ticks."""
    count, factors, arities = graph.num_variables, graph.num_factors, np.diff(graph.scope_offsets)
    most = graph.num_edges + count  # Room that is never written costs nothing.
    tables = np.empty(factors + most, TABLE)
    members = np.empty(graph.num_edges + (most + 1) * max(cap.bit_length(), arities.max(initial=0)), np.int32)
    members[: graph.num_edges] = np.argsort(order)[graph.scope_variables]
    given = tables[:factors]
    given["start"], given["size"] = graph.table_offsets[:-1], np.diff(graph.table_offsets)
    given["scope"], given["arity"] = graph.scope_offsets[:-1], arities
    found = Partition(graph.cardinalities[order], tables, members, np.full(count + 1, factors))
    heads, marks = np.full(count, NONE, np.int32), np.zeros(count, np.int64)
    scratch, variable, end = np.empty(len(tables), np.int32), 0, graph.num_edges
    _file(found, heads, 0, factors)
    yield 50_000 + 20.0 * graph.num_edges
    while variable < count:
        before = found.firsts[variable]
        variable, end = _split_buckets(found, heads, marks, scratch, cap, variable, end)
        yield _PER_TABLE * 2 * (found.firsts[variable] - before)
    made = tables[factors : found.firsts[-1]]
    made["start"] = offsets_of(made["size"])[:-1]
    made["joint"] = offsets_of(made["size"] * np.repeat(found.cardinalities, np.diff(found.firsts)))[:-1]
    return found._replace(tables=tables[: found.firsts[-1]], members=members[:end])


@in_place
def _file(found: Partition, heads: NDArray[np.int32], first: int, last: int) -> None:
    """Put each of some tables in the bucket of its first variable to be eliminated."""
    for index in range(first, last):
        table, earliest = found.tables[index], len(heads)
        for member in found.members[table.scope : table.scope + table.arity]:
            earliest = min(earliest, member)
        if table.arity:
            table.next, heads[earliest] = heads[earliest], index


@helper
def _place(found: Partition, marks: NDArray[np.int64], cap: int, variable: int, index: int) -> None:
    """Add a table to the mini-bucket that it enlarges least, or else to a new one.

    Bit r of a variable's mark says that it is in the r-th of the mini-buckets that are open.
    """
    cardinalities, tables, members, firsts = found
    table, end = tables[index], firsts[variable + 1]
    scope = members[table.scope : table.scope + table.arity]
    chosen, least = end, np.inf
    for part in range(max(firsts[variable], end - _MOST_OPEN), end):
        growth = 1.0
        for member in scope:
            growth *= (
                1 if marks[member] >> (part % _MOST_OPEN) & 1 or member == variable else cardinalities[member]
            )
        if growth < least and (growth == 1 or growth * tables[part].size * cardinalities[variable] <= cap):
            chosen, least = part, growth
    if chosen == end:
        if end - _MOST_OPEN >= firsts[variable]:
            _unmark(found, marks, end - _MOST_OPEN, NONE)
        tables[end].size, tables[end].first_input, firsts[variable + 1] = 1, NONE, end + 1
    table.next, tables[chosen].first_input = tables[chosen].first_input, index
    for member in scope:
        if member != variable and not marks[member] >> (chosen % _MOST_OPEN) & 1:
            marks[member] |= 1 << (chosen % _MOST_OPEN)
            tables[chosen].size *= cardinalities[member]


@helper
def _unmark(found: Partition, marks: NDArray[np.int64], part: int, end: int) -> int:
    """Clear a mini-bucket's bit. Unless `end` is NONE, list there the variables that had it."""
    index, bit = found.tables[part].first_input + 0, 1 << (part % _MOST_OPEN)
    while index != NONE:
        table = found.tables[index]
        for member in found.members[table.scope : table.scope + table.arity]:
            if marks[member] & bit and end != NONE:
                found.members[end] = member
                end += 1
            marks[member] &= ~bit
        index = table.next + 0
    return end


@helper
def _write_scope(found: Partition, marks: NDArray[np.int64], variable: int, part: int, end: int) -> int:
    index = found.tables[part].first_input + 0
    while index != NONE:
        table = found.tables[index]
        for member in found.members[table.scope : table.scope + table.arity]:
            marks[member] = -1 if member != variable else 0
        index = table.next + 0
    last = _unmark(found, marks, part, end)
    found.tables[part].scope, found.tables[part].arity = end, last - end
    for member in found.members[end:last]:
        marks[member] = 0
    return last


@in_place
def _split_buckets(
    found: Partition,
    heads: NDArray[np.int32],
    marks: NDArray[np.int64],
    bucket: NDArray[np.int32],
    cap: int,
    variable: int,
    end: int,
) -> tuple[int, int]:
    """Some buckets from `variable` on, the largest tables first. Returns the next, and the members' end."""
    tables, firsts, placed = found.tables, found.firsts, 0
    while variable < len(heads) and placed < _STEP:
        count, index, widest = 0, heads[variable] + 0, 0
        while index != NONE:
            bucket[count], widest = index, max(widest, tables[index].arity)
            count, index = count + 1, tables[index].next + 0
        first = firsts[variable]
        firsts[variable + 1] = first + (count == 0)
        tables[first].size, tables[first].first_input = 1, NONE
        for arity in range(widest, 0, -1):
            for index in bucket[:count]:
                if tables[index].arity == arity:
                    _place(found, marks, cap, variable, index + 0)
        for part in range(first, firsts[variable + 1]):
            end = _write_scope(found, marks, variable, part, end)
        _file(found, heads, first, firsts[variable + 1])
        variable, placed = variable + 1, placed + count + 1
    return variable, end
