"""What runs in a child process. Like the supervisor, this imports neither the package nor numpy.

Every job takes a formula as the number of variables, its clauses and its XORs, in DIMACS literals.
"""

import itertools
import math
import random
import sys
from typing import Any

Rows = list[list[int]]
Shown = list[int] | None  # The variables to project on; None for all of them.

# The supervisor imports a job's library before it forks, and so only once.
LIBRARIES = {
    "ganak": "pyganak",
    "weighted_ganak": "pyganak",
    "approxmc": "pyapproxmc",
    "f2": "pycryptosat",
    "solution": "pycryptosat",
}

_LN_2 = math.log(2)


def _ln(count: float) -> float:
    return math.log(count) if count else -math.inf


def _without_xors(variables: int, clauses: Rows, xors: Rows) -> tuple[int, Rows]:
    """Cut XORs into short ones, written as clauses. New variables are determined, so the count stays."""
    pieces = []
    for xor in xors:
        rest = list(xor)
        while len(rest) > 4:
            variables += 1
            pieces.append([rest.pop(), rest.pop(), rest.pop(), -variables])
            rest.append(variables)
        pieces.append(rest)
    return variables, clauses + [
        [sign * literal for sign, literal in zip(signs, piece, strict=True)]
        for piece in pieces
        for signs in itertools.product((1, -1), repeat=len(piece))
        if signs.count(-1) % 2 == 0
    ]


def _never_none_shown(variables: int, clauses: Rows, shown: Shown) -> tuple[int, Rows, Shown]:
    """The counters take an empty projection for no projection, so show one new variable that is true."""
    if shown == []:
        return variables + 1, [*clauses, [variables + 1]], [variables + 1]
    return variables, clauses, shown


def ganak(variables: int, clauses: Rows, xors: Rows, shown: Shown = None) -> int:
    import pyganak

    sys.set_int_max_str_digits(0)  # pyganak makes its integer from decimal digits.
    variables, clauses, shown = _never_none_shown(*_without_xors(variables, clauses, xors), shown)
    counter = pyganak.Counter()
    counter.new_vars(variables)
    counter.add_clauses(clauses)
    if shown is not None:
        counter.set_sampling_set(shown)
    return counter.count()


def weighted_ganak(
    variables: int, clauses: Rows, xors: Rows, ln_weights: dict[int, float], shown: Shown = None
) -> float:
    """`ln_weights` maps literals to finite values, and a variable's two weights sum to 1.

    Ganak works with unbounded exponents but returns a double. Z is scaled by 2^(1000·k) to bring it in
    range, with k found by bisection when the first guess misses.
    """
    witness = solution(variables, clauses, xors)
    if witness is None:
        return -math.inf
    step = 1000 * _LN_2
    ln_least = sum(
        value for literal, value in ln_weights.items() if witness[abs(literal) - 1] == (literal > 0)
    )
    low, high = -math.ceil(variables / 1000), math.ceil(-ln_least / step)
    variables, clauses = _without_xors(variables, clauses, xors)
    scale = 0
    while low <= high:
        count = _scaled_count(variables, clauses, ln_weights, shown, scale)
        if count == math.inf:
            high = scale - 1
        elif count < sys.float_info.min:
            low = scale + 1
        else:
            return math.log(count) - scale * step
        scale = (low + high) // 2
    raise ArithmeticError("the weighted count is out of range")


def _scaled_count(
    variables: int, clauses: Rows, ln_weights: dict[int, float], shown: Shown, scale: int
) -> float:
    import pyganak

    # A weight too small for a double is shared between copies of its variable.
    weights, extra, first_new = {}, [], variables + 1
    for literal, ln_weight in ln_weights.items():
        shares = max(1, math.ceil(-ln_weight / 600))
        weights[literal] = math.exp(ln_weight / shares)
        for _ in range(shares - 1):
            variables += 1
            extra += [[literal, -variables], [-literal, variables]]
            weights |= {variables: weights[literal], -variables: 1.0}
    for _ in range(abs(scale)):
        variables += 1
        extra.append([variables])
        weights |= {variables: 2.0 ** math.copysign(1000, scale), -variables: 1.0}
    counter = pyganak.WeightedCounter()
    counter.new_vars(variables)
    counter.add_clauses(clauses + extra)
    if shown is not None:
        counter.set_sampling_set([*shown, *range(first_new, variables + 1)])
    for literal, weight in weights.items():
        counter.set_lit_weight(literal, weight)
    return counter.count()


def approxmc(variables: int, clauses: Rows, xors: Rows, seed: int, shown: Shown = None) -> float:
    """Builds from 4.3 on forget to double the count for each variable that they find free.

    No pin keeps them out, since pyganak's wheel overwrites pyapproxmc with one. For them a new variable
    implies one solution, which adds 1 to the count and leaves no variable free.
    """
    shown = list(range(1, variables + 1)) if shown is None else shown
    variables, clauses, shown = _never_none_shown(*_without_xors(variables, clauses, xors), shown)
    assert shown is not None
    if _hashed_count([[1, 2], [-1, -2]], [1, 2], seed) == 2:
        return _ln(_hashed_count(clauses, shown, seed))
    if (witness := solution(variables, clauses, [])) is None:
        return -math.inf
    pins = [[-variables - 1, variable if witness[variable - 1] else -variable] for variable in shown]
    # With just one solution the new variable is itself free, and is forgotten.
    return _ln(max(_hashed_count(clauses + pins, [*shown, variables + 1], seed) - 1, 1))


def _hashed_count(clauses: Rows, shown: list[int], seed: int) -> int:
    import pyapproxmc

    counter = pyapproxmc.Counter(seed=seed)
    counter.add_clauses(clauses)
    cell, hashes = counter.count(shown)
    return cell << hashes


def _sat_solver(variables: int, clauses: Rows, xors: Rows) -> Any:
    import pycryptosat

    solver = pycryptosat.Solver()
    solver.add_clause([variables, -variables])  # Declares them all.
    solver.add_clauses(clauses)
    for xor in xors:
        solver.add_xor_clause([abs(literal) for literal in xor], sum(literal < 0 for literal in xor) % 2 == 0)
    return solver


def solution(variables: int, clauses: Rows, xors: Rows) -> list[bool] | None:
    satisfiable, values = _sat_solver(variables, clauses, xors).solve()
    return [bool(value) for value in values[1:]] if satisfiable else None


def _survivors(variables: int, clauses: Rows, xors: Rows, level: int, rng: random.Random) -> int:
    """How many solutions, up to 4, satisfy `level` random parity constraints."""
    solver = _sat_solver(variables, clauses, xors)
    parities: Rows = [[] for _ in range(level)]
    for variable in range(1, variables + 1 if level else 0):
        # With 3 of only a few rows each, the rows would be nearly the same; dense ones are cheap there.
        rows = rng.sample(parities, 3) if level >= 6 else [row for row in parities if rng.getrandbits(1)]
        for row in rows:
            row.append(variable)
    for row in parities:
        odd = bool(rng.getrandbits(1))
        if row:
            solver.add_xor_clause(row, odd)
        elif odd:
            return 0
    for found in range(4):
        satisfiable, values = solver.solve()
        if not satisfiable:
            return found
        solver.add_clause([-v if values[v] else v for v in range(1, variables + 1)])
    return 4


def f2(variables: int, clauses: Rows, xors: Rows, trials: int, seed: int) -> float:
    rng = random.Random(seed)
    few = _survivors(variables, clauses, xors, 0, rng)
    if few < 4:
        return _ln(few)

    def mean_reaches_two(level: int, repeats: int) -> bool:
        total = 0
        for left in reversed(range(repeats)):
            total += _survivors(variables, clauses, xors, level, rng)
            if total >= 2 * repeats or total + 4 * left < 2 * repeats:
                break
        return total >= 2 * repeats

    # A few trials per level find the neighbourhood; they prove nothing.
    level, too_high = 2, variables + 1
    while too_high - level > 1:
        middle = (level + too_high) // 2
        level, too_high = (middle, too_high) if mean_reaches_two(middle, 3) else (level, middle)
    # No level gets the full test twice, and the chance of passing falls so fast with each level past
    # log2 Z that the sum over all of them stays under the stated risk.
    if mean_reaches_two(level, trials):
        while level < variables and mean_reaches_two(level + 1, trials):
            level += 1
    else:
        level -= 1
        while level > 2 and not mean_reaches_two(level, trials):
            level -= 1
    return max(level, 2) * _LN_2
