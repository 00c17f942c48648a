"""BP on rows of at-least-one, at-most-one and exactly-one constraints, in odds, so with no logarithms.

`products[l]` is literal l's weight times the messages to it. Its cavity odds in a row with message m are
x = products[l] / (m · products[¬l]). With S = Σ x and P = Π (1 + x) over the row:

    kind            the row's Z     message
    at least one    P − 1           1 / (1 − (1 + x) / P)
    at most one     1 + S           1 / (1 + S − x)
    exactly one     S               1 / (S − x)
"""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.rows import AT_LEAST_ONE, AT_MOST_ONE, KIND_BITS
from bpnn_lit.graph.simplify.compiled import helper

_LN_RANGE = 100.0  # Of a variable's two weights. Beyond it the lighter is lost in rounding anyway.
_LONGEST_ODDS = 1e12  # Of a cavity, so that S − x keeps some digits.
_LARGE = 1e100  # A running product goes into its logarithm long before it could overflow.

Rows = NDArray[np.int32]
Messages = NDArray[np.float32]
Doubles = NDArray[np.float64]


def priors_of(ln_weights: Doubles) -> Doubles:
    """[literals] each one's weight over the larger of its variable's two."""
    ln_pairs = ln_weights.reshape(-1, 2)
    return np.exp(np.maximum(ln_pairs - ln_pairs.max(1, keepdims=True), -_LN_RANGE)).ravel()


@helper
def gather(rows: Rows, messages: Messages, priors: Doubles, products: Doubles) -> None:
    for literal in range(len(priors)):
        products[literal] = priors[literal]
    row = 0
    while row < len(rows):
        end = row + 1 + (rows[row] >> KIND_BITS)
        for place in range(np.uint64(row + 1), np.uint64(end)):
            products[np.uint32(rows[place])] *= messages[place]
        row = end


@helper
def sweep(
    rows: Rows, messages: Messages, products: Doubles, cavities: Doubles, damping: float, shrinkage: float
) -> None:
    """Update the rows one after another."""
    row = 0
    while row < len(rows):
        end, kind = row + 1 + (rows[row] >> KIND_BITS), rows[row] & (1 << KIND_BITS) - 1
        members, odds, total, product = rows[row + 1 : end].view(np.uint32), messages[row + 1 : end], 0.0, 1.0
        for place in range(len(members)):
            cavity = products[members[place]] / (odds[place] * products[members[place] ^ np.uint32(1)])
            cavities[place] = cavity = min(cavity, _LONGEST_ODDS)
            total += cavity
            product *= 1 + cavity
        for place in range(len(members)):
            if kind == AT_LEAST_ONE:
                inverse = 1 - (1 + cavities[place]) / product
            else:
                inverse = (kind == AT_MOST_ONE) + total - cavities[place]
            # The message is (1 + shrinkage · inverse) / (inverse + shrinkage), which keeps it within bounds.
            new, old = 1 + shrinkage * inverse, (inverse + shrinkage) * odds[place]
            change = (new + damping * old) / (old + damping * new)
            products[members[place]] *= change
            odds[place] *= change
        row = end


@helper
def ln_bethe(
    rows: Rows, messages: Messages, values: NDArray[np.int8], products: Doubles, influences: Doubles
) -> float:
    """Of the unassigned variables. It also notes, for each literal, how much assuming it would disturb."""
    ln_z, running, row = 0.0, 1.0, 0
    for variable in range(len(values) // 2):
        influences[2 * variable] = influences[2 * variable + 1] = 0.0
        running *= 1.0 if values[2 * variable] else products[2 * variable] + products[2 * variable + 1]
        if not 1 / _LARGE < running < _LARGE:
            ln_z, running = ln_z + math.log(running), 1.0
    while row < len(rows):
        end, kind = row + 1 + (rows[row] >> KIND_BITS), rows[row] & (1 << KIND_BITS) - 1
        members, odds = rows[row + 1 : end].view(np.uint32), messages[row + 1 : end]
        # The row's Z and its edges', each over Π (1 + belief odds), which keeps them near 1.
        none, one, any_ = 1.0, 0.0, 0.0
        for place in range(len(members)):
            literal, opposite = members[place], members[place] ^ np.uint32(1)
            scale = 1 / (odds[place] * (products[literal] + products[opposite]))
            true, false = products[literal] * scale, products[opposite] * odds[place] * scale
            any_, one, none = any_ * (true + false) + none * true, one * false + none * true, none * false
            _add_influence(influences, literal, kind, odds[place], len(members))
        running *= any_ if kind == AT_LEAST_ONE else one + none * (kind == AT_MOST_ONE)
        if not 1 / _LARGE < running < _LARGE:
            ln_z, running = ln_z + math.log(running), 1.0
        row = end
    return ln_z + math.log(running)


@helper
def _add_influence(influences: Doubles, literal: int, kind: int, odds: float, width: int) -> None:
    if kind & AT_LEAST_ONE:
        influences[literal ^ 1] += _PRESSURE[min(width, len(_PRESSURE) - 1)]
    if kind & AT_MOST_ONE:
        influences[literal] += 1.0


_PRESSURE = 3.0 ** (2 - np.arange(24))  # As in lookahead solvers, a clause counts for less the longer it is.


@helper
def most_influential(products: Doubles, influences: Doubles, balance: float, best: int) -> int:
    """The variable whose values both disturb most, or else `best`. `balance` favours doubtful ones."""
    highest = 0.0
    for variable in range(len(products) // 2):
        if_true, if_false = influences[2 * variable], influences[2 * variable + 1]
        if if_true + if_false:
            belief = products[2 * variable] / (products[2 * variable] + products[2 * variable + 1])
            score = (if_true * if_false + 0.1 * (if_true + if_false)) * (1 + balance * belief * (1 - belief))
            if score > highest:
                best, highest = variable, score
    return best
