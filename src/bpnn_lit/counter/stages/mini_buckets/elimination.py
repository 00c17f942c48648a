"""Weighted mini-bucket elimination with cost shifting (Liu and Ihler, 2011), and a learned form of it.

The bucket of v has R mini-buckets ψ_r(v, y_r), which share the variables z. Write S_p for (Σ ·^p)^(1/p).
Each is projected on the separator, as μ_r(v, z) = S_β ψ_r, and hears of the others through those:

    λ_r = (Π μ)^g / μ_r^h,      m_r(y_r) = S_p(ψ_r λ_r) · S_q(Π μ)^(1/R) / S_p(μ_r λ_r),

where the last three sums are over v. With β = p = R, g = 1/R and h = q = 1, the shifts λ_r cancel and so does
the ratio. By Hölder's inequality Π m_r is then at least the exact message, so the last messages bound Z. With
all five at 1 it is Bethe's approximation. A network's exponents bound nothing, but make the better guide.
Whatever they are, the messages cancel: Z = total · Σ_x Π_r ψ_r / m_r.
"""

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stages.mini_buckets.exponents import (
    CORRECTING,
    OF_ALL,
    OF_OWN,
    PROJECTING,
    SUMMING,
    Exponents,
    choose,
)
from bpnn_lit.counter.stages.mini_buckets.partition import Partition, entries_of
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
    separate,
)
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place, inlined

PER_ENTRY, _PER_TABLE, _PER_NETWORK, _PER_CALL = 16.0, 150.0, 700.0, 15_000.0  # Ticks.
_NEGLIGIBLE = -40.0  # In nats below the greatest term, where a sum in float64 loses it.
BYTES_PER_ENTRY = 12


class Eliminated(NamedTuple):
    """`ln_total` bounds ln Z unless a network chose the exponents. It `is_exact` if no bucket was split."""

    partition: Partition
    conditionals: Floats
    ln_total: float
    is_exact: bool


def eliminate(
    graph: FactorGraph, found: Partition, tables: Tables, exponents: Exponents, step_work: float
) -> Generator[float, None, Eliminated]:
    """Yields ticks."""
    made, parts, entries = found.tables[found.firsts[0] :], np.diff(found.firsts), entries_of(found)
    per_table = _PER_TABLE + _PER_NETWORK * (parts > 1) * bool(len(exponents.hidden))
    work = offsets_of(PER_ENTRY * entries + per_table * parts)
    starts = np.searchsorted(work, np.arange(0, work[-1], step_work))
    for first, last in itertools.pairwise(np.union1d(starts, [len(entries)]).tolist()):
        _eliminate(found, tables, exponents, first, last)
        yield _PER_CALL + float(work[last] - work[first])
    given = found.tables[: found.firsts[0]]
    ln_constant = graph.ln_constant + tables.given[given["start"][given["arity"] == 0]].sum()
    ln_total = float(ln_constant + tables.sent[made["start"][made["arity"] == 0]].sum())
    return Eliminated(found, tables.conditionals, ln_total, len(made) == graph.num_variables)


@inlined
def ln_norm(terms: Floats, shifts: Floats, power: float) -> float:
    """ln S_p of the shifted terms. `shifts` may be empty, and an infinite power takes the greatest."""
    top, place, rest = -math.inf, 0, 0.0
    for state in range(len(terms)):
        term = terms[state] + (shifts[state] if len(shifts) else 0.0)
        if term > top:
            top, place = term, state
    for state in range(len(terms)):
        below = power * (terms[state] + (shifts[state] if len(shifts) else 0.0) - top)
        if state != place and below > _NEGLIGIBLE:
            rest += math.exp(below)
    return top + math.log1p(rest) / power if rest else top


@helper
def project(
    found: Partition, tables: Tables, values: Floats, variable: int, separator: NDArray[np.int32], cells: int
) -> None:
    """Set each μ_r, and their product."""
    first, product = found.firsts[variable], tables.cells[cells_of(PRODUCT, cells)]
    sums = tables.cells[cells_of(SHIFTS, cells)]
    for cell in range(cells):
        product[cell] = 0.0
    for r in range(len(values)):
        joint, places = tables.conditionals[joint_of(found, variable, first + r)], tables.places
        own, power = tables.cells[cells_of(OWN + r, cells)], values[r, PROJECTING]
        align(found, tables, variable, first + r, separator)
        for cell in range(cells):
            own[cell], sums[cell] = -math.inf, 0.0
        for entry in range(len(joint)):
            own[places[entry]] = max(own[places[entry]], joint[entry])
        for entry in range(len(joint) if len(joint) > cells else 0):
            below = power * (joint[entry] - own[places[entry]])
            sums[places[entry]] += math.exp(below) if below > _NEGLIGIBLE else 0.0
        for cell in range(cells):
            own[cell] += math.log(sums[cell]) / power if sums[cell] else 0.0
            product[cell] += own[cell]


@helper
def shift(tables: Tables, values: Floats, r: int, cells: int) -> None:
    """Set the shifts to λ_r, which is 0 where any mini-bucket rules a cell out."""
    product, own = tables.cells[cells_of(PRODUCT, cells)], tables.cells[cells_of(OWN + r, cells)]
    shifts = tables.cells[cells_of(SHIFTS, cells)]
    for cell in range(cells):
        shifted = values[r, OF_ALL] * product[cell] - values[r, OF_OWN] * own[cell]
        shifts[cell] = shifted if product[cell] > -math.inf else -math.inf


@helper
def _correct(tables: Tables, values: Floats, r: int, cells: int, states: int) -> None:
    """Set the ratio of each z's first cell to S_q(Π μ)^(1/R) / S_p(μ_r λ_r)."""
    product, own = tables.cells[cells_of(PRODUCT, cells)], tables.cells[cells_of(OWN + r, cells)]
    shifts, ratios = tables.cells[cells_of(SHIFTS, cells)], tables.cells[cells_of(RATIOS, cells)]
    for cell in range(0, cells, states):
        end, ratios[cell] = cell + states, 0.0
        whole = ln_norm(product[cell:end], product[:0], values[r, CORRECTING])
        if whole > -math.inf:
            ratios[cell] = whole / len(values) - ln_norm(own[cell:end], shifts[cell:end], values[r, SUMMING])


@inlined
def _divide(terms: Floats, message: float) -> None:
    for state in range(len(terms)):
        terms[state] = terms[state] - message if message > -math.inf else -math.inf


@helper
def _send_whole(found: Partition, tables: Tables, variable: int, maximises: bool) -> None:
    part, states = found.firsts[variable], found.cardinalities[variable] + 0
    joint, sent = (
        tables.conditionals[joint_of(found, variable, part)],
        tables.sent[found.tables[part].start :],
    )
    for row in range(found.tables[part].size):
        terms = joint[row * states : (row + 1) * states]
        sent[row] = ln_norm(terms, terms[:0], math.inf if maximises else 1.0)
        _divide(terms, sent[row])


@helper
def _send_split(found: Partition, tables: Tables, exponents: Exponents, variable: int) -> None:
    first, last, states = (
        found.firsts[variable],
        found.firsts[variable + 1],
        found.cardinalities[variable] + 0,
    )
    count, cells = separate(found, tables, variable)
    separator = tables.separator[:count]
    choose(found, tables, exponents, variable, cells)
    values = exponents.values[first - found.firsts[0] : last - found.firsts[0]]
    project(found, tables, values, variable, separator, cells)
    shifts, ratios = tables.cells[cells_of(SHIFTS, cells)], tables.cells[cells_of(RATIOS, cells)]
    is_bound = not len(exponents.hidden)
    for r in range(last - first):
        own, joint = found.tables[first + r], tables.conditionals[joint_of(found, variable, first + r)]
        power = math.inf if exponents.maximises else values[r, SUMMING]
        shift(tables, values, r, cells)
        if not is_bound:
            _correct(tables, values, r, cells, states)
        align(found, tables, variable, first + r, separator)
        for row in range(own.size):
            terms, cell = joint[row * states : (row + 1) * states], np.int64(tables.places[row * states])
            message = ln_norm(terms, shifts[cell : cell + states], power) + (
                0.0 if is_bound else ratios[cell]
            )
            tables.sent[own.start + row] = message
            _divide(terms, message)


@in_place
def _eliminate(found: Partition, tables: Tables, exponents: Exponents, first: int, last: int) -> None:
    for variable in range(first, last):
        for part in range(found.firsts[variable], found.firsts[variable + 1]):
            multiply(found, tables, variable, part)
        if found.firsts[variable + 1] - found.firsts[variable] == 1:
            _send_whole(found, tables, variable, exponents.maximises)
        else:
            _send_split(found, tables, exponents, variable)
