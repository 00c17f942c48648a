"""DPLL with component caching (Bayardo and Pehoushek, 2000; Sang et al., 2004), on a formula that is small.

The formula's vertices are its variables and its clauses of three or more literals. A component is a set of
them, and is known to the cache by the sum of their random keys. Nothing is learnt from conflicts, so a count
depends on its component alone, and holds wherever that turns up again.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.components.bitsets import (
    CAPACITY,
    Bitset,
    Table,
    empty,
    get,
    is_empty,
    least,
    only,
    put,
    size,
    table,
    without,
)
from bpnn_lit.graph.simplify.compiled import in_place, inlined
from bpnn_lit.graph.simplify.records import record

VERTEX = record(
    key=np.uint64,
    ln_true=np.float64,
    ln_false=np.float64,
    ln_free=np.float64,  # What a variable weighs once no clause holds it.
    is_variable=np.bool_,
)
ENTRY = record(key=np.uint64, ln_count=np.float64)
FRAME = record(key=np.uint64, literal=np.int64, ln_first=np.float64, ln_product=np.float64)
_PAIR_BONUS = 2  # A split shortens such a clause to a unit. Random 3-SAT gains much from this.
_PER_SPLIT = 8  # What a split costs beside its visits to vertices, each of which counts 1.


class Small(NamedTuple):
    """A formula of up to CAPACITY vertices, and room to count it. A variable's literals are as in `Clauses`.

    Attributes:
        neighbours: by vertex. A clause has its variables; a variable its clauses and its partners in pairs.
        satisfied: by literal, the clauses that hold it.
        implied: in row 2 · literal the variables that pairs then make true, and in the next, false.
        sets: in row 2 · depth the component that is being split, and in the next what its case has left.
        pairs: by depth, the clauses that the cases so far have cut down to two literals.
        cache: of ENTRY, a power of two long. A new one takes the place of an old one.
        work, depth: [1] so far, and of the last frame. At depth 0 all the vertices are left.
    """

    vertices: NDArray[Any]
    neighbours: Table
    satisfied: Table
    implied: Table
    frames: NDArray[Any]
    sets: Table
    pairs: Table
    cache: NDArray[Any]
    work: NDArray[np.int64]
    depth: NDArray[np.int64]


def new_small(cache_bits: int) -> Small:
    return Small(
        np.zeros(CAPACITY, VERTEX),
        table(CAPACITY),
        table(2 * CAPACITY),
        table(4 * CAPACITY),
        np.zeros(CAPACITY + 1, FRAME),
        table(2 * CAPACITY + 2),
        table(CAPACITY + 1),
        np.zeros(2**cache_bits, ENTRY),
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
    )


@inlined
def cached(small: Small, key: np.uint64) -> float:
    """NaN if it is not there."""
    entry = small.cache[key & np.uint64(len(small.cache) - 1)]
    return float(entry.ln_count) if entry.key == key else math.nan


def share_done(small: Small) -> float:
    """Of the search, were its tree balanced."""
    cases = small.frames["literal"][1 : 1 + small.depth[0]] & 1
    return float(cases @ 0.5 ** np.arange(1, 1 + len(cases)))


@in_place
def count(small: Small, last_work: float) -> float:
    """ln of the weighted count; NaN if `work` passes `last_work` first, and then it may be called again."""
    depth = small.depth[0] + 0
    while small.work[0] < last_work:
        frame, left = small.frames[depth], get(small.sets, 2 * depth + 1)
        if frame.ln_product > -math.inf and not is_empty(left):
            component, key, variable = _component(small, left, get(small.pairs, depth))
            put(small.sets, 2 * depth + 1, left ^ component)
            is_free = is_empty(component ^ only(variable))
            ln_count = small.vertices[variable].ln_free if is_free else cached(small, key)
            if not math.isnan(ln_count):
                frame.ln_product += ln_count
                continue
            depth += 1
            put(small.sets, 2 * depth, component)
            small.frames[depth].key, small.frames[depth].literal = key, 2 * variable
            small.frames[depth].ln_first = -math.inf
        elif not depth:
            return float(frame.ln_product)
        elif not frame.literal & 1:
            frame.ln_first, frame.literal = frame.ln_product, frame.literal + 1
        else:
            entry = small.cache[frame.key & np.uint64(len(small.cache) - 1)]
            entry.key, entry.ln_count = frame.key, np.logaddexp(frame.ln_first, frame.ln_product)
            depth -= 1
            small.frames[depth].ln_product += entry.ln_count
            continue
        _open_case(small, depth)
    small.depth[0] = depth
    return math.nan


@inlined
def _component(small: Small, left: Bitset, pairs: Bitset) -> tuple[Bitset, np.uint64, int]:
    """That of the least vertex, with its key and its busiest variable."""
    reached = frontier = only(least(left))
    key, best, visits = np.uint64(0), 0, 0
    while not is_empty(frontier):
        beyond = empty()
        while not is_empty(frontier):
            vertex = least(frontier)
            frontier = frontier ^ only(vertex)
            neighbours = get(small.neighbours, vertex) & left
            beyond = beyond | neighbours
            key += small.vertices[vertex].key
            score = size(neighbours) + _PAIR_BONUS * size(neighbours & pairs)
            best = max(best, small.vertices[vertex].is_variable * (score * CAPACITY + vertex))
            visits += 1
        frontier = without(beyond, reached)
        reached = reached | beyond
    small.work[0] += visits + 1
    return reached, key, best % CAPACITY


@inlined
def _open_case(small: Small, depth: int) -> None:
    """Propagate a frame's literal in its component. The frame gets the weight of that, and what is left."""
    frame, left = small.frames[depth], get(small.sets, 2 * depth)
    true, false = only(frame.literal >> 1), empty()
    if frame.literal & 1:
        true, false = false, true
    ln_weight, visits, pairs = 0.0, _PER_SPLIT, get(small.pairs, depth - 1)
    while not is_empty((true | false) & left) and is_empty(true & false) and ln_weight > -math.inf:
        variable = least((true | false) & left)
        is_true = not is_empty(true & only(variable))
        literal = 2 * variable + 1 - is_true
        ln_weight += small.vertices[variable].ln_true if is_true else small.vertices[variable].ln_false
        left = without(left, only(variable) | get(small.satisfied, literal))
        true = true | (get(small.implied, 2 * literal) & left)
        false = false | (get(small.implied, 2 * literal + 1) & left)
        shortened, visits = get(small.satisfied, literal ^ 1) & left, visits + 1
        while not is_empty(shortened):
            clause = least(shortened)
            shortened, visits = shortened ^ only(clause), visits + 1
            members = get(small.neighbours, clause) & left
            if is_empty(members):
                ln_weight = -math.inf
            elif size(members) == 2:
                pairs = pairs | only(clause)
            elif size(members) == 1:
                if is_empty(get(small.satisfied, 2 * least(members)) & only(clause)):
                    false = false | members
                else:
                    true = true | members
    frame.ln_product = ln_weight if is_empty(true & false) else -math.inf
    put(small.sets, 2 * depth + 1, left)
    put(small.pairs, depth, pairs)
    small.work[0] += visits
