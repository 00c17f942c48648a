"""The component of an unassigned variable, in the clauses that a solver's assignment has not satisfied."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.solver import Solver
from bpnn_lit.counter.components.bitsets import CAPACITY, empty, include, put
from bpnn_lit.counter.components.counting import DIGITS, WEIGHTS, Branching, Small, cached, count, new_small
from bpnn_lit.counter.options import Options
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place, inlined
from bpnn_lit.graph.simplify.records import record

LEDGER = record(
    largest=np.float64,  # The most vertices that a component may have to be counted.
    allowance=np.float64,  # Of `Small.work`, for one component.
    delay=np.float64,  # The share of the free variables to assign before a large one is looked at again.
    epoch=np.int64,  # The `dues` count from this, so that none has to be reset.
    searches=np.int64,
)


class Components(NamedTuple):
    """A formula's vertices are its variables, and after them its clauses. Only the longer ones are used.

    Attributes:
        dues: by vertex. Until the trail is this long, its component is taken to be too large.
        met, places: by vertex, the last search that met it, and its place in `small`.
        starts, literals: as in `Clauses`.
        use_starts, uses: for each variable, its clauses of three or more literals.
        members: the vertices of the last component.
    """

    ledgers: NDArray[Any]
    keys: NDArray[np.uint64]
    weights: NDArray[Any]
    dues: NDArray[np.int64]
    met: NDArray[np.int64]
    places: NDArray[np.int64]
    starts: NDArray[np.int64]
    literals: NDArray[np.uint32]
    use_starts: NDArray[np.int64]
    uses: NDArray[np.uint32]
    members: NDArray[np.uint32]
    small: Small


def components_of(clauses: Clauses, options: Options, rng: np.random.Generator) -> Components:
    """It counts nothing until its ledger is filled in. It knows nothing of projections."""
    count, is_long = clauses.num_variables, (clauses.widths > 2)[clauses.owners]
    keys = rng.integers(2**64, size=count + len(clauses.widths), dtype=np.uint64)
    weights, ln_pairs = np.zeros(count, WEIGHTS), clauses.ln_weights.reshape(-1, 2).T
    weights["ln_true"], weights["ln_false"], weights["ln_free"] = *ln_pairs, np.logaddexp(*ln_pairs)
    holders = clauses.literals[is_long] >> 1
    dues, met, places = np.zeros((3, len(keys)), np.int64)
    return Components(
        np.zeros(1, LEDGER),
        keys,
        weights,
        dues,
        met,
        places,
        clauses.starts,
        clauses.literals.view(np.uint32),
        offsets_of(np.bincount(holders, minlength=count)),
        clauses.owners[is_long][np.argsort(holders, kind="stable")].astype(np.uint32),
        np.zeros(len(keys) + 1, np.uint32),
        new_small(
            options.cache_bits if len(clauses.widths) else 0,
            Branching(options.shortened_score, options.pair_score, options.product_score),
        ),
    )


def cut_out_all(components: Components, solver: Solver) -> None:
    """Make `small` the whole of what the assignment leaves, which must fit."""
    values, starts = solver.values[:-2], components.starts
    is_open = (np.maximum.reduceat(values[components.literals], starts[:-1]) <= 0) & (np.diff(starts) > 2)
    members = np.flatnonzero(np.append(values[::2] == 0, is_open))
    components.members[: len(members)] = members
    _cut_out(components, solver, len(members))


@helper
def start_afresh(components: Components) -> None:
    """For a new assignment, forget which components were counted or too large."""
    components.ledgers[0].epoch += len(components.use_starts) + 1


@helper
def is_counted(components: Components, variable: int) -> bool:
    return bool(components.dues[variable] == components.ledgers[0].epoch + len(components.use_starts))


@helper
def count_around(components: Components, solver: Solver, variable: int) -> float:
    """ln of the count of its component, whose variables are then `is_counted`; NaN if too hard, or 0."""
    ledger, small, assigned = components.ledgers[0], components.small, solver.states[0].assigned
    if ledger.largest < 1 or components.dues[variable] > ledger.epoch + assigned:
        return math.nan
    found, is_whole = _search(components, solver, variable)
    ln_count, variables = math.nan, len(components.use_starts) - 1
    if is_whole and found == 1:
        ln_count = components.weights[variable].ln_free
    elif is_whole:
        key = np.uint64(0)
        for vertex in components.members[:found]:
            key += components.keys[vertex]
        ln_count = cached(small, key)
        if math.isnan(ln_count):
            _cut_out(components, solver, found)
            ln_count = count(small, small.work[0] + ledger.allowance)
    if ln_count == -math.inf:  # Choices will then meet a conflict, from which the solver learns.
        ln_count = math.nan
    due = assigned + 1 + int(ledger.delay * (variables - assigned)) if math.isnan(ln_count) else variables + 1
    for vertex in components.members[:found]:
        components.dues[vertex] = ledger.epoch + due
    return ln_count


@helper
def _search(components: Components, solver: Solver, first: int) -> tuple[int, bool]:
    """Breadth first, into `members`. Returns how many it found, and whether they are the whole component."""
    ledger, members, values = components.ledgers[0], components.members, solver.values
    starts, literals = components.starts, components.literals
    ledger.searches += 1
    variables, now = len(components.use_starts) - 1, ledger.epoch + solver.states[0].assigned
    search, place, visits = ledger.searches + 0, 0, 0
    found = _meet(components, np.uint32(first), True, search, 0)
    while place < found and found <= ledger.largest and components.dues[members[place]] <= now:
        vertex, place = members[place], place + 1
        if vertex >= variables:
            for literal in literals[starts[vertex - variables] : starts[vertex - variables + 1]]:
                found = _meet(components, np.uint32(literal >> 1), not values[literal], search, found)
            continue
        pairs = solver.pairs[solver.pair_starts[2 * vertex] : solver.pair_starts[2 * vertex + 2]]
        for pair in pairs:
            found = _meet(components, np.uint32(pair.blocker >> 1), not values[pair.blocker], search, found)
        uses = components.uses[components.use_starts[vertex] : components.use_starts[vertex + 1]]
        visits += len(pairs) + len(uses)
        for clause in uses:
            if components.met[np.uint32(variables + clause)] != search:
                edge, end = starts[clause], starts[clause + np.uint32(1)]
                while edge < end and values[literals[np.uint64(edge)]] <= 0:
                    edge, visits = edge + 1, visits + 1
                found = _meet(components, np.uint32(variables + clause), edge == end, search, found)
    found = min(found, CAPACITY + 1)
    components.small.work[0] += visits // 2 + found
    return found, place == found and found <= ledger.largest


@inlined
def _meet(components: Components, vertex: np.uint32, is_open: bool, search: int, found: int) -> int:
    """Returns the new number of members. It has no branch, as whether a vertex is new cannot be foreseen."""
    is_new = is_open & (components.met[vertex] != search)
    components.members[np.uint64(found)], components.met[vertex] = vertex, search
    return found + is_new


@in_place
def _cut_out(components: Components, solver: Solver, found: int) -> None:
    """Make `small` the formula of the members."""
    small, variables = components.small, len(components.use_starts) - 1
    small.depth[0], small.frames[0].ln_product, small.digits[0] = 0, 0.0, 2
    put(small.sets, 1, empty())
    put(small.variables, 0, empty())
    for digit in range(DIGITS):
        put(small.lengths, digit, empty())
    for place in range(found):
        small.keys[place] = components.keys[components.members[place]]
        components.places[components.members[place]] = place
        include(small.sets, 1, place)
        put(small.neighbours, place, empty())
        for literal in range(2 * place, 2 * place + 2):
            put(small.holders, literal, empty())
            put(small.implied, 2 * literal, empty())
            put(small.implied, 2 * literal + 1, empty())
    for place in range(found):
        vertex = components.members[place]
        if vertex < variables:
            small.weights[place] = components.weights[vertex]
            include(small.variables, 0, place)
            include(small.neighbours, place, place)
            _cut_out_pairs(components, solver, place, 0)
            _cut_out_pairs(components, solver, place, 1)
        else:
            _cut_out_clause(components, solver, place, vertex - variables)


@inlined
def _cut_out_pairs(components: Components, solver: Solver, place: int, sign: int) -> None:
    small, false = components.small, 2 * components.members[place] + 1 - sign
    pairs = solver.pairs[solver.pair_starts[false] : solver.pair_starts[false + 1]]
    small.work[0] += 1 + len(pairs) // 2
    for pair in pairs:
        if not solver.values[pair.blocker]:
            other = components.places[pair.blocker >> 1]
            include(small.neighbours, place, other)
            include(small.holders, 2 * place + 1 - sign, other)
            include(small.implied, 4 * place + 2 * sign + (pair.blocker & 1), other)


@inlined
def _cut_out_clause(components: Components, solver: Solver, place: int, clause: int) -> None:
    small, starts = components.small, components.starts
    literals = components.literals[starts[clause] : starts[clause + 1]]
    small.work[0] += 2 + len(literals)
    length = 0
    for literal in literals:
        if not solver.values[literal]:
            other = components.places[literal >> 1]
            include(small.neighbours, place, other)
            include(small.neighbours, other, place)
            include(small.holders, 2 * other + (literal & 1), place)
            length += 1
    for digit in range(DIGITS):
        if length >> digit & 1:
            include(small.lengths, digit, place)
            small.digits[0] = max(small.digits[0], digit + 1)
