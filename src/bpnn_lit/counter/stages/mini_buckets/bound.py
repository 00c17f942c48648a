"""Weighted mini-bucket elimination with cost shifting (Liu and Ihler, 2011).

A bucket's R mini-buckets ψ_r each send m_r(y) = (Σ_v ψ_r(v, y)^R)^(1/R). By Hölder's inequality, the product
of these is at least the exact message, so the last ones bound Z. Shifts that cancel first make the ψ_r agree
about v, which tightens the bound. The messages cancel too: Z = bound · Σ_x Π_r ψ_r / m_r.
"""

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stages.mini_buckets.partition import Partition
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify.buckets import ln_sum
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE

Floats = NDArray[np.float64]
_PER_ENTRY, _PER_TABLE, _PER_CALL = 16.0, 150.0, 15_000.0  # Ticks.
BYTES_PER_ENTRY = 12


class Messages(NamedTuple):
    """All are logarithms.

    Attributes:
        given: the graph's tables.
        conditionals, sent: every ψ_r / m_r and m_r.
        places, strides: scratch, for the entries of a table and for each variable.
        marginals: scratch, [most mini-buckets + 1, most states].
        maximises: whether m_r is max_v ψ_r, for a bound on the greatest weight.
    """

    given: Floats
    conditionals: Floats
    sent: Floats
    places: NDArray[np.uint32]
    strides: NDArray[np.int64]
    marginals: Floats
    maximises: bool


class Bound(NamedTuple):
    """`is_exact` if no bucket was split."""

    partition: Partition
    conditionals: Floats
    ln_upper: float
    is_exact: bool


def entries_of(found: Partition) -> NDArray[np.int64]:
    """[variables] the entries of each one's mini-buckets."""
    return np.add.reduceat(found.tables["size"], found.firsts[:-1]) * found.cardinalities.astype(np.int64)


def eliminate(
    graph: FactorGraph, found: Partition, maximises: bool, step_work: float
) -> Generator[float, None, Bound]:
    """Yields ticks."""
    made, parts, entries = found.tables[found.firsts[0] :], np.diff(found.firsts), entries_of(found)
    messages = Messages(
        graph.ln_tables,
        np.empty(entries.sum()),
        np.empty(made["size"].sum()),
        np.empty((made["size"] * np.repeat(found.cardinalities, parts)).max(), np.uint32),
        np.zeros(graph.num_variables, np.int64),
        np.empty((parts.max() + 1, found.cardinalities.max())),
        maximises,
    )
    work = offsets_of(_PER_ENTRY * entries + _PER_TABLE * parts)
    starts = np.searchsorted(work, np.arange(0, work[-1], step_work))
    for first, last in itertools.pairwise(np.union1d(starts, [len(entries)]).tolist()):
        _eliminate(found, messages, first, last)
        yield _PER_CALL + float(work[last] - work[first])
    given = found.tables[: found.firsts[0]]
    ln_constant = graph.ln_constant + graph.ln_tables[given["start"][given["arity"] == 0]].sum()
    ln_upper = float(ln_constant + messages.sent[made["start"][made["arity"] == 0]].sum())
    return Bound(found, messages.conditionals, ln_upper, len(made) == graph.num_variables)


@helper
def _align(found: Partition, messages: Messages, variable: int, part: int, index: int) -> None:
    """For each entry of a mini-bucket, set its place in one of the inputs."""
    cardinalities, tables, members, _ = found
    places, strides, table, own = messages.places, messages.strides, tables[index], tables[part]
    stride = 1
    for place in range(table.scope + table.arity - 1, table.scope - 1, -1):
        strides[members[place]] = stride
        stride *= cardinalities[members[place]]
    places[0], filled = 0, 1
    for axis in range(own.arity + 1):
        member = members[own.scope + own.arity - axis] + 0 if axis else variable
        for state in range(1, cardinalities[member]):
            target, shift = places[state * filled :], np.uint32(state * strides[member])
            for entry in range(filled):
                target[entry] = places[entry] + shift
        filled, strides[member] = filled * cardinalities[member], 0


@helper
def _multiply(found: Partition, messages: Messages, variable: int, part: int, joint: Floats) -> None:
    for entry in range(len(joint)):
        joint[entry] = 0.0
    index, places = found.tables[part].first_input + 0, messages.places
    while index != NONE:
        _align(found, messages, variable, part, index)
        start = np.uint64(found.tables[index].start)
        if index < found.firsts[0]:
            for entry in range(len(joint)):
                joint[entry] += messages.given[start + places[entry]]
        else:
            for entry in range(len(joint)):
                joint[entry] += messages.sent[start + places[entry]]
        index = found.tables[index].next + 0


@helper
def _marginalise(joint: Floats, power: int, marginal: Floats) -> None:
    """(Σ_y ψ^power)^(1 / power) for each state, roughly: any shifts that cancel are valid."""
    for state in range(len(marginal)):
        terms, top, total = joint[state :: len(marginal)], -math.inf, 0.0
        for term in terms:
            top = max(top, term)
        for term in terms:
            total += math.exp(power * (term - top)) if power * (term - top) > -12.0 else 0.0
        marginal[state] = top + math.log(total) / power if total else -math.inf


@helper
def _send(joint: Floats, shifts: Floats, power: int, maximises: bool, message: Floats) -> None:
    """Shift ψ, and turn it into ψ / m."""
    states = len(shifts)
    for row in range(len(message)):
        terms = joint[row * states : (row + 1) * states]
        for state in range(states):
            terms[state] = power * (terms[state] + shifts[state])
        total = -math.inf if maximises else ln_sum(terms)
        for state in range(states if maximises else 0):
            total = max(total, terms[state])
        message[row] = total / power
        for state in range(states):
            terms[state] = (terms[state] - total) / power if total > -math.inf else -math.inf


@in_place
def _eliminate(found: Partition, messages: Messages, first: int, last: int) -> None:
    for variable in range(first, last):
        states, start = found.cardinalities[variable] + 0, found.firsts[variable]
        parts = found.firsts[variable + 1] - start
        mean = messages.marginals[parts][:states]
        for state in range(states):
            mean[state] = 0.0
        for r in range(parts):
            own, marginal = found.tables[start + r], messages.marginals[r][:states]
            joint = messages.conditionals[own.joint : own.joint + own.size * states]
            _multiply(found, messages, variable, start + r, joint)
            if parts > 1:
                _marginalise(joint, parts, marginal)
                for state in range(states):
                    mean[state] += marginal[state] / parts
        for r in range(parts):
            own, shifts = found.tables[start + r], messages.marginals[r][:states]
            for state in range(states):
                shifts[state] = (
                    mean[state] - shifts[state] if parts > 1 and mean[state] > -math.inf else mean[state]
                )
            _send(
                messages.conditionals[own.joint :],
                shifts,
                parts,
                messages.maximises,
                messages.sent[own.start : own.start + own.size],
            )
