"""How likely a guide makes given assignments, with the gradient that training needs.

A guide gives each variable a distribution in proportion to Π_r ψ_r, given those eliminated after it.
The gradient goes back through `elimination.py`, whose names it uses. The network's inputs count as constants.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stage import finished
from bpnn_lit.counter.stages.mini_buckets.elimination import eliminate, project, shift
from bpnn_lit.counter.stages.mini_buckets.exponents import (
    CORRECTING,
    OF_ALL,
    OF_OWN,
    PROJECTING,
    SUMMING,
    Exponents,
)
from bpnn_lit.counter.stages.mini_buckets.partition import Partition
from bpnn_lit.counter.stages.mini_buckets.products import (
    OWN,
    PRODUCT,
    RATIOS,
    SHIFTS,
    Floats,
    Tables,
    align,
    cells_of,
    joint_of,
    multiply,
    scope_of,
    separate,
)
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.compiled import helper, in_place, inlined
from bpnn_lit.graph.simplify.records import NONE
from bpnn_lit.nn.guide import GuideNetwork


class Slopes(NamedTuple):
    """Of the loss, in the arrays of `Tables`, in each ψ, and in the logarithms of `Exponents.values`."""

    given: Floats
    joints: Floats
    sent: Floats
    cells: Floats
    exponents: Floats


class Loss(NamedTuple):
    """The mean of −ln q, and its slopes.

    Attributes:
        of_tables: lined up with the graph's `ln_tables`.
        inputs, of_exponents: for each mini-bucket of a split bucket, the network's inputs and `Slopes`' row.
    """

    nats: float
    of_tables: Floats
    inputs: Floats
    of_exponents: Floats


def loss_of(
    graph: FactorGraph, found: Partition, ln_tables: Floats, network: GuideNetwork, states: NDArray[np.int32]
) -> Loss:
    """`states` is [assignments, variables], with the variables in the partition's order."""
    tables, exponents = Tables.of(found, ln_tables), Exponents.of(found, network)
    finished(eliminate(graph, found, tables, exponents, math.inf))
    slopes = Slopes(*map(np.zeros_like, (*tables[:4], exponents.values)))
    nats = _surprise(found, tables, slopes, np.ascontiguousarray(states, np.int32))
    _backward(found, tables, exponents, slopes)
    is_split = np.repeat(np.diff(found.firsts) > 1, np.diff(found.firsts))
    return Loss(nats, slopes.given, exponents.inputs[is_split], slopes.exponents[is_split])


@inlined
def _ln_norm(terms: Floats, shifts: Floats, power: float) -> float:
    """ln S_p of one row's shifted terms. `shifts` may be empty."""
    top, total = -math.inf, 0.0
    for state in range(len(terms)):
        top = max(top, terms[state] + (shifts[state] if len(shifts) else 0.0))
    for state in range(len(terms) if top > -math.inf else 0):
        below = terms[state] + (shifts[state] if len(shifts) else 0.0) - top
        total += math.exp(power * below) if below else 1.0
    return top + math.log(total) / power if total else top


@helper
def _row_of(found: Partition, variable: int, part: int, states: NDArray[np.int32]) -> int:
    row = 0
    for member in found.members[scope_of(found, part)]:
        row = row * found.cardinalities[member] + states[member]
    return int(found.tables[part].joint + row * found.cardinalities[variable])


@in_place
def _surprise(found: Partition, tables: Tables, slopes: Slopes, assignments: NDArray[np.int32]) -> float:
    loss = 0.0
    for states in assignments:
        for variable in range(len(states)):
            odds = tables.cells[: found.cardinalities[variable]]
            for state in range(len(odds)):
                odds[state] = 0.0
            for part in range(found.firsts[variable], found.firsts[variable + 1]):
                row = _row_of(found, variable, part, states)
                for state in range(len(odds)):
                    odds[state] += tables.conditionals[row + state]
            total = _ln_norm(odds, odds[:0], 1.0)
            loss += total - odds[states[variable]]
            for part in range(found.firsts[variable], found.firsts[variable + 1]):
                row = _row_of(found, variable, part, states)
                for state in range(len(odds)):
                    excess = math.exp(odds[state] - total) - (state == states[variable])
                    slopes.joints[row + state] += excess / len(assignments)
    return loss / len(assignments)


@helper
def _through_norm(
    terms: Floats, shifts: Floats, power: float, slope: float, of_terms: Floats, of_shifts: Floats
) -> float:
    """Pass the slope of a `_ln_norm` on to what it summed. Returns the slope in ln of its power."""
    of_power, total = 0.0, _ln_norm(terms, shifts, power) if slope else -math.inf
    for state in range(len(terms) if total > -math.inf else 0):
        below = terms[state] + (shifts[state] if len(shifts) else 0.0) - total
        if below > -math.inf:
            share = slope * math.exp(power * below)
            of_terms[state] += share
            of_power += share * below
            if len(shifts):
                of_shifts[state] += share
    return of_power


@helper
def _through_message(
    found: Partition, tables: Tables, slopes: Slopes, values: Floats, variable: int, r: int, cells: int
) -> None:
    """From m_r to ψ_r, μ_r and Π μ. `tables.places` must hold ψ_r's cells."""
    part, states = found.firsts[variable] + r, found.cardinalities[variable] + 0
    own, of_exponents = found.tables[part], slopes.exponents[part - found.firsts[0]]
    joint, of_joint = tables.conditionals[joint_of(found, variable, part)], slopes.joints[own.joint :]
    product, of_product = tables.cells[cells_of(PRODUCT, cells)], slopes.cells[cells_of(PRODUCT, cells)]
    shifts, of_shifts = tables.cells[cells_of(SHIFTS, cells)], slopes.cells[cells_of(SHIFTS, cells)]
    mine, of_mine = tables.cells[cells_of(OWN + r, cells)], slopes.cells[cells_of(OWN + r, cells)]
    of_ratios, power = slopes.cells[cells_of(RATIOS, cells)], values[r, SUMMING]
    shift(tables, values, r, cells)
    for cell in range(cells):
        of_shifts[cell] = of_ratios[cell] = of_mine[cell] = 0.0
    for row in range(own.size):
        entry, slope = row * states, slopes.sent[own.start + row]
        cell = int(np.int64(tables.places[entry]))
        of_ratios[cell] += slope
        terms, added = joint[entry : entry + states], shifts[cell : cell + states]
        of_exponents[SUMMING] += _through_norm(terms, added, power, slope, of_joint[entry:], of_shifts[cell:])
    for cell in range(0, cells, states):
        end, slope, share = cell + states, of_ratios[cell], of_ratios[cell] / len(values)
        of_exponents[CORRECTING] += _through_norm(
            product[cell:end], product[:0], values[r, CORRECTING], share, of_product[cell:], product[:0]
        )
        of_exponents[SUMMING] += _through_norm(
            mine[cell:end], shifts[cell:end], power, -slope, of_mine[cell:], of_shifts[cell:]
        )
    for cell in range(cells):
        if product[cell] > -math.inf:
            of_product[cell] += of_shifts[cell] * values[r, OF_ALL]
            of_mine[cell] -= of_shifts[cell] * values[r, OF_OWN]
            of_exponents[OF_ALL] += of_shifts[cell] * values[r, OF_ALL] * product[cell]
            of_exponents[OF_OWN] -= of_shifts[cell] * values[r, OF_OWN] * mine[cell]


@helper
def _through_projection(
    found: Partition, tables: Tables, slopes: Slopes, values: Floats, variable: int, r: int, cells: int
) -> None:
    """From μ_r and Π μ to ψ_r."""
    part, of_product = found.firsts[variable] + r, slopes.cells[cells_of(PRODUCT, cells)]
    mine, of_mine = tables.cells[cells_of(OWN + r, cells)], slopes.cells[cells_of(OWN + r, cells)]
    joint, of_joint = (
        tables.conditionals[joint_of(found, variable, part)],
        slopes.joints[found.tables[part].joint :],
    )
    for entry in range(len(joint)):
        cell = tables.places[entry]
        if joint[entry] > -math.inf:
            below = joint[entry] - mine[cell]
            share = (of_mine[cell] + of_product[cell]) * math.exp(values[r, PROJECTING] * below)
            of_joint[entry] += share
            slopes.exponents[part - found.firsts[0], PROJECTING] += share * below


@helper
def _through_split(
    found: Partition, tables: Tables, exponents: Exponents, slopes: Slopes, variable: int
) -> None:
    first, last = found.firsts[variable], found.firsts[variable + 1]
    count, cells = separate(found, tables, variable)
    separator = tables.separator[:count]
    values = exponents.values[first - found.firsts[0] : last - found.firsts[0]]
    project(found, tables, values, variable, separator, cells)
    for cell in range(cells):
        slopes.cells[PRODUCT * cells + cell] = 0.0
    for r in range(last - first):
        align(found, tables, variable, first + r, separator)
        _through_message(found, tables, slopes, values, variable, r, cells)
    for r in range(last - first):
        align(found, tables, variable, first + r, separator)
        _through_projection(found, tables, slopes, values, variable, r, cells)


@helper
def _through_whole(found: Partition, tables: Tables, slopes: Slopes, variable: int) -> None:
    own, states = found.tables[found.firsts[variable]], found.cardinalities[variable] + 0
    for row in range(own.size):
        entry = own.joint + row * states
        terms = tables.conditionals[entry : entry + states]
        _through_norm(terms, terms[:0], 1.0, slopes.sent[own.start + row], slopes.joints[entry:], terms[:0])


@helper
def _through_product(found: Partition, tables: Tables, slopes: Slopes, variable: int, part: int) -> None:
    of_joint, index = slopes.joints[joint_of(found, variable, part)], found.tables[part].first_input + 0
    while index != NONE:
        align(found, tables, variable, part, found.members[scope_of(found, index)])
        of_input = (slopes.given if index < found.firsts[0] else slopes.sent)[found.tables[index].start :]
        for entry in range(len(of_joint)):
            of_input[tables.places[entry]] += of_joint[entry]
        index = found.tables[index].next + 0


@in_place
def _backward(found: Partition, tables: Tables, exponents: Exponents, slopes: Slopes) -> None:
    for variable in range(len(found.cardinalities) - 1, -1, -1):
        first, last = found.firsts[variable], found.firsts[variable + 1]
        for part in range(first, last):
            multiply(found, tables, variable, part)
        if last - first == 1:
            _through_whole(found, tables, slopes, variable)
        else:
            _through_split(found, tables, exponents, slopes, variable)
        for part in range(first, last):
            _through_product(found, tables, slopes, variable, part)
