"""DPLL with component caching (Bayardo and Pehoushek, 2000; Sang et al., 2004), on a formula that is small.

The formula's vertices are its variables and its clauses of three or more literals. A component is a set of
them, and is known to the cache by the sum of their random keys. Nothing is learnt from conflicts, so a count
depends on its component alone, and holds wherever that turns up again. Clauses are handled a set at a time,
and one is visited only when it implies a value.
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
    has,
    if_only,
    is_empty,
    least,
    list_members,
    only,
    put,
    sizes,
    sum_over,
    table,
    total,
    without,
)
from bpnn_lit.graph.simplify.compiled import in_place, inlined
from bpnn_lit.graph.simplify.records import record
from bpnn_lit.lanes import aligned_zeros

WEIGHTS = record(
    ln_true=np.float64,
    ln_false=np.float64,
    ln_free=np.float64,  # What a variable weighs once no clause holds it.
)
ENTRY = record(key=np.uint64, ln_count=np.float64)
FRAME = record(key=np.uint64, literal=np.int64, ln_first=np.float64, ln_product=np.float64)
DIGITS = (CAPACITY - 1).bit_length()  # Enough for a clause's length, and for any count of neighbours.
_FIELD = 2**DIGITS - 1
_PER_COMPONENT, _PER_SWEPT, _PER_SCORED, _PER_ASSIGNED = 8.0, 0.22, 0.67, 2.4  # Measured, in visits.


class Branching(NamedTuple):
    """A literal scores 1 for each long clause that holds it. The variable with the most is split first.

    Attributes:
        shortened, pair: what a clause scores instead if it is down to two literals, or always had two.
        product: of the two literals' scores, adds to their sum. It favours splits that simplify both cases.
    """

    shortened: float
    pair: float
    product: float


class Small(NamedTuple):
    """A formula of up to CAPACITY vertices, and room to count it. A variable's literals are as in `Clauses`.

    Attributes:
        keys, weights: by vertex.
        variables: one row, of the vertices that are not clauses.
        neighbours: by vertex. A clause has its variables; a variable itself, its clauses and its partners.
        holders: by literal, the clauses that hold it, and its partners in the pairs that do.
        implied: in row 2 · literal the variables that pairs then make true, and in the next, false.
        sets: in row 2 · depth the component that is being split, and in the next what its case has left.
        lengths: in row `digits` · depth + d, the clauses with bit d set in their number of open literals.
        listed: room for two lists of variables.
        cache: of ENTRY, a power of two long. A new one takes the place of an old one.
        digits, work, depth: [1] of the longest clause, so far, and of the last frame, where 0 has all.
    """

    keys: NDArray[np.uint64]
    weights: NDArray[Any]
    variables: Table
    neighbours: Table
    holders: Table
    implied: Table
    frames: NDArray[Any]
    sets: Table
    lengths: Table
    listed: NDArray[np.uint32]
    cache: NDArray[Any]
    digits: NDArray[np.int64]
    work: NDArray[np.float64]
    depth: NDArray[np.int64]
    branching: Branching


def new_small(cache_bits: int, branching: Branching) -> Small:
    return Small(
        aligned_zeros(1, CAPACITY, np.uint64)[0],
        np.zeros(CAPACITY, WEIGHTS),
        table(1),
        table(CAPACITY),
        table(2 * CAPACITY),
        table(4 * CAPACITY),
        np.zeros(CAPACITY + 1, FRAME),
        table(2 * CAPACITY + 2),
        table(DIGITS * (CAPACITY + 1)),
        np.zeros(2 * CAPACITY, np.uint32),
        np.zeros(2**cache_bits, ENTRY),
        np.zeros(1, np.int64),
        np.zeros(1),
        np.zeros(1, np.int64),
        Branching._make(map(float, branching)),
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
            first = least(left & get(small.variables, 0))
            if is_empty((get(small.neighbours, first) & left) ^ only(first)):
                put(small.sets, 2 * depth + 1, left ^ only(first))
                frame.ln_product += small.weights[first].ln_free
                small.work[0] += 1
                continue
            component = _component(small, left, first)
            put(small.sets, 2 * depth + 1, left ^ component)
            key = sum_over(component, small.keys)
            ln_count = cached(small, key)
            if not math.isnan(ln_count):
                frame.ln_product += ln_count
                continue
            variable = _busiest(small, component, depth)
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
def _component(small: Small, left: Bitset, first: int) -> Bitset:
    """That of a variable. The others are swept until no more of them touch it."""
    reached, listed = get(small.neighbours, first) & left, small.listed
    start, end, visits = 0, list_members(left & get(small.variables, 0), listed), 0
    while start < end:
        # Those that must wait go to the other half of the list, in the opposite order.
        waiting = top = CAPACITY if start >= CAPACITY else 2 * CAPACITY
        known = lately = reached  # A test of `reached` itself would have to wait for the one before.
        for variable in listed[start:end]:
            neighbours = get(small.neighbours, variable) & left
            touches = not is_empty(neighbours & known)
            known, lately = lately, reached
            reached = reached | if_only(touches, neighbours)
            listed[np.uint64(waiting - 1)] = variable
            waiting -= not touches
        visits += end - start
        start, end = waiting if top - waiting < end - start else top, top
    small.work[0] += _PER_COMPONENT + _PER_SWEPT * visits
    return reached


@inlined
def _busiest(small: Small, component: Bitset, depth: int) -> int:
    """The variable with the highest score."""
    digits, partners, longer = small.digits[0], component & get(small.variables, 0), empty()
    for digit in range(2, digits):
        longer = longer | get(small.lengths, digits * depth + digit)
    shortened = without(component, get(small.lengths, digits * depth) | longer | partners)
    count, best, most = list_members(partners, small.listed), 0, -1.0
    for variable in small.listed[:count]:
        of_true = _tallies(get(small.holders, 2 * variable), component, shortened, partners)
        of_false = _tallies(get(small.holders, 2 * variable + 1), component, shortened, partners)
        both = np.int64(total(of_true + (of_false << np.uint64(3 * DIGITS))))
        true, false = _score(small.branching, both), _score(small.branching, both >> 3 * DIGITS)
        score = true + false + small.branching.product * true * false
        best, most = variable if score >= most else best, max(score, most)
    small.work[0] += _PER_SCORED * count
    return int(best)


@inlined
def _tallies(holders: Bitset, component: Bitset, shortened: Bitset, partners: Bitset) -> Any:
    """By word, how many of the holders each set has, as three fields of `DIGITS` bits."""
    shift = np.uint64(DIGITS)
    return sizes(holders & component) + (
        sizes(holders & shortened) + (sizes(holders & partners) << shift) << shift
    )


@inlined
def _score(branching: Branching, tallies: int) -> float:
    every, shortened, pairs = tallies & _FIELD, tallies >> DIGITS & _FIELD, tallies >> 2 * DIGITS & _FIELD
    return every + (branching.shortened - 1) * shortened + (branching.pair - 1) * pairs


@inlined
def _open_case(small: Small, depth: int) -> None:
    """Propagate a frame's literal in its component. The frame gets the weight of that, and what is left."""
    frame, left, variables = small.frames[depth], get(small.sets, 2 * depth), get(small.variables, 0)
    true, false, rows, source = empty(), empty(), small.digits[0] * depth, small.digits[0] * (depth - 1)
    literal, ln_weight, visits = frame.literal + 0, 0.0, 0
    while True:
        variable, visits = literal >> 1, visits + 1
        ln_weight += small.weights[variable].ln_false if literal & 1 else small.weights[variable].ln_true
        left = without(left, only(variable) | without(get(small.holders, literal), variables))
        true = (true | get(small.implied, 2 * literal)) & left
        false = (false | get(small.implied, 2 * literal + 1)) & left
        odd, longer = _shorten(small, get(small.holders, literal ^ 1), source, rows)
        source, units = rows, without(left, variables | longer)
        if not is_empty(without(units, odd) | (true & false)):
            ln_weight = -math.inf
            break
        if not is_empty(true | false):
            variable = least(true | false)
            literal = 2 * variable + is_empty(true & only(variable))
        elif not is_empty(units):
            clause = least(units)
            variable = least(get(small.neighbours, clause) & left)
            literal = 2 * variable + has(small.holders, 2 * variable + 1, clause)
        else:
            break
    frame.ln_product = ln_weight
    put(small.sets, 2 * depth + 1, left)
    small.work[0] += _PER_ASSIGNED * visits


@inlined
def _shorten(small: Small, clauses: Bitset, source: int, target: int) -> tuple[Bitset, Bitset]:
    """Subtract 1 from their lengths, between these rows. Returns all that are then odd, and all over 1."""
    before = get(small.lengths, source)
    odd, borrow, longer = before ^ clauses, without(clauses, before), empty()
    put(small.lengths, target, odd)
    for digit in range(1, small.digits[0]):
        before = get(small.lengths, source + digit)
        put(small.lengths, target + digit, before ^ borrow)
        longer, borrow = longer | (before ^ borrow), without(borrow, before)
    return odd, longer
