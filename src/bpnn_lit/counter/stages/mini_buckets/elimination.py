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
from bpnn_lit.counter.stages.mini_buckets.norms import add_logs, exponentiate, ln_norms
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
    message_of,
    multiply,
    separate,
)
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place

PER_ENTRY, _PER_TABLE, _PER_NETWORK, _PER_CALL = 16.0, 150.0, 700.0, 15_000.0  # Ticks.
BYTES_PER_ENTRY = 12


class Eliminated(NamedTuple):
    """`ln_total` bounds ln Z unless a network chose the exponents."""

    partition: Partition
    conditionals: Floats
    ln_total: float

    @property
    def is_exact(self) -> bool:
        return self.partition.is_whole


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
    return Eliminated(found, tables.conditionals, ln_total)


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
        if len(joint) > cells:
            shares = tables.terms[: len(joint)]
            for entry in range(len(joint)):
                shares[entry] = power * (joint[entry] - own[places[entry]])
            exponentiate(shares)
            for entry in range(len(joint)):
                sums[places[entry]] += shares[entry]
            add_logs(own, sums, power)
        for cell in range(cells):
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
    terms, rows = tables.terms[:cells], cells // states
    wholes, parts = tables.norms[:rows], tables.norms[rows : 2 * rows]
    for cell in range(cells):
        terms[cell] = own[cell] + shifts[cell]
    ln_norms(product, values[r, CORRECTING], wholes, tables.sums)
    ln_norms(terms, values[r, SUMMING], parts, tables.sums)
    for row in range(rows):
        ratios[row * states] = wholes[row] / len(values) - parts[row] if wholes[row] > -math.inf else 0.0


@helper
def _divide(joint: Floats, message: Floats) -> None:
    states = len(joint) // len(message)
    for state in range(states):
        for row in range(len(message)):
            entry = np.uint64(row * states + state)
            joint[entry] = joint[entry] - message[row] if message[row] > -math.inf else -math.inf


@helper
def _send_whole(found: Partition, tables: Tables, variable: int, maximises: bool) -> None:
    part = found.firsts[variable]
    joint, message = (
        tables.conditionals[joint_of(found, variable, part)],
        tables.sent[message_of(found, part)],
    )
    ln_norms(joint, math.inf if maximises else 1.0, message, tables.sums)
    _divide(joint, message)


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
        joint = tables.conditionals[joint_of(found, variable, first + r)]
        power = math.inf if exponents.maximises else values[r, SUMMING]
        shift(tables, values, r, cells)
        if not is_bound:
            _correct(tables, values, r, cells, states)
        align(found, tables, variable, first + r, separator)
        terms, message = tables.terms[: len(joint)], tables.sent[message_of(found, first + r)]
        for entry in range(len(joint)):
            terms[entry] = joint[entry] + shifts[tables.places[entry]]
        ln_norms(terms, power, message, tables.sums)
        for row in range(0 if is_bound else len(message)):
            message[row] += ratios[tables.places[np.uint64(row * states)]]
        _divide(joint, message)


@in_place
def _eliminate(found: Partition, tables: Tables, exponents: Exponents, first: int, last: int) -> None:
    for variable in range(first, last):
        for part in range(found.firsts[variable], found.firsts[variable + 1]):
            multiply(found, tables, variable, part)
        if found.firsts[variable + 1] - found.firsts[variable] == 1:
            _send_whole(found, tables, variable, exponents.maximises)
        else:
            _send_split(found, tables, exponents, variable)
