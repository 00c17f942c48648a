"""A mini-bucket's table as the product of its inputs, and the variables that it shares with its siblings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stages.mini_buckets.partition import Partition, entries_of
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import NONE

Floats = NDArray[np.float64]
PRODUCT, SHIFTS, RATIOS, OWN = range(4)  # The tables on a separator. Mini-bucket r has OWN + r.


class Tables(NamedTuple):
    """The first four hold logarithms.

    Attributes:
        given: the graph's tables.
        conditionals, sent: every ψ_r / m_r and m_r.
        cells: scratch, for the tables on a separator.
        terms, norms, sums: scratch, for the norms of one table.
        places, strides: scratch, for the entries of a table and for each variable.
        separator: scratch, for its variables.
    """

    given: Floats
    conditionals: Floats
    sent: Floats
    cells: Floats
    terms: Floats
    norms: Floats
    sums: Floats
    places: NDArray[np.uint32]
    strides: NDArray[np.int64]
    separator: NDArray[np.int32]

    @classmethod
    def of(cls, found: Partition, given: Floats) -> "Tables":
        made, entries = found.tables[found.firsts[0] :], entries_of(found)
        largest = (made["size"] * np.repeat(found.cardinalities, np.diff(found.firsts))).max()
        given = given.view()
        given.flags.writeable = False  # As a graph's own are, or numba would compile everything twice.
        return cls(
            given,
            np.empty(entries.sum()),
            np.empty(made["size"].sum()),
            np.empty(entries.max() + OWN * largest),
            np.empty(largest),
            np.empty(2 * made["size"].max()),
            np.empty(2 * made["size"].max()),
            np.empty(largest, np.uint32),
            np.zeros(len(entries), np.int64),
            np.empty(made["arity"].max() + 1, np.int32),
        )


@helper
def scope_of(found: Partition, index: int) -> slice:
    """Of `members`."""
    return slice(found.tables[index].scope, found.tables[index].scope + found.tables[index].arity)


@helper
def joint_of(found: Partition, variable: int, part: int) -> slice:
    """Of `conditionals`."""
    own = found.tables[part]
    return slice(own.joint, own.joint + own.size * found.cardinalities[variable])


@helper
def message_of(found: Partition, part: int) -> slice:
    """Of `sent`."""
    return slice(found.tables[part].start, found.tables[part].start + found.tables[part].size)


@helper
def cells_of(table: int, cells: int) -> slice:
    """Of `cells`."""
    return slice(table * cells, (table + 1) * cells)


@helper
def align(found: Partition, tables: Tables, variable: int, part: int, scope: NDArray[np.int32]) -> None:
    """For each entry of a mini-bucket, set its place in a table on some of its variables."""
    cardinalities, members, own = found.cardinalities, found.members, found.tables[part]
    places, strides, stride = tables.places, tables.strides, 1
    for place in range(len(scope) - 1, -1, -1):
        strides[scope[place]] = stride
        stride *= cardinalities[scope[place]]
    places[0], filled = 0, 1
    for axis in range(own.arity + 1):
        member = members[own.scope + own.arity - axis] + 0 if axis else variable
        for state in range(1, cardinalities[member]):
            target, shift = places[state * filled :], np.uint32(state * strides[member])
            for entry in range(filled):
                target[entry] = places[entry] + shift
        filled, strides[member] = filled * cardinalities[member], 0


@helper
def multiply(found: Partition, tables: Tables, variable: int, part: int) -> None:
    """Put ψ in the place of its conditional."""
    joint, places = tables.conditionals[joint_of(found, variable, part)], tables.places
    for entry in range(len(joint)):
        joint[entry] = 0.0
    index = found.tables[part].first_input + 0
    while index != NONE:
        align(found, tables, variable, part, found.members[scope_of(found, index)])
        start = np.uint64(found.tables[index].start)
        if index < found.firsts[0]:
            for entry in range(len(joint)):
                joint[entry] += tables.given[start + places[entry]]
        else:
            for entry in range(len(joint)):
                joint[entry] += tables.sent[start + places[entry]]
        index = found.tables[index].next + 0


@helper
def separate(found: Partition, tables: Tables, variable: int) -> tuple[int, int]:
    """List the variables in all of a bucket's mini-buckets, its own last. Returns their number and states."""
    first, last, uses = found.firsts[variable], found.firsts[variable + 1], tables.strides
    for part in range(first, last):
        for member in found.members[scope_of(found, part)]:
            uses[member] += 1
    count, cells = 0, found.cardinalities[variable] + 0
    for part in range(first, last):
        for member in found.members[scope_of(found, part)]:
            if uses[member] == last - first:
                tables.separator[count] = member
                count, cells = count + 1, cells * found.cardinalities[member]
            uses[member] = 0
    tables.separator[count] = variable
    return count + 1, cells
