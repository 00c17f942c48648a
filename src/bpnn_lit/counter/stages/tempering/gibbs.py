"""Gibbs sampling of many replicas at once. Every inner loop runs over the replicas, so it vectorises."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.jit import kernel

f32, u32 = np.float32, np.uint32


class Energy(NamedTuple):
    """A graph's tables, each less its greatest entry, and with a finite penalty in place of each zero.

    Attributes:
        ln_tables: in single precision.
        starts: [variables + 1] into `factors` and `strides`, which have an entry for each edge.
    """

    cardinalities: NDArray[np.int32]
    ln_tables: NDArray[np.float32]
    starts: NDArray[np.int64]
    factors: NDArray[np.int64]
    strides: NDArray[np.uint32]

    @classmethod
    def of(cls, graph: FactorGraph, penalty: float) -> "Energy":
        sizes, firsts, arities = (
            np.diff(graph.table_offsets),
            graph.table_offsets[:-1],
            np.diff(graph.scope_offsets),
        )
        is_zero = graph.ln_tables == -np.inf
        ln_tables = graph.ln_tables - np.repeat(np.maximum.reduceat(graph.ln_tables, firsts), sizes)
        floors = np.minimum.reduceat(np.where(is_zero, 0.0, ln_tables), firsts).clip(min=-1e30)
        # A zero must also outweigh what a variable's other tables typically have to gain from it.
        floors -= penalty + np.sqrt(np.square(floors) @ arities / graph.num_variables)
        ln_tables = np.maximum(ln_tables, np.repeat(floors, sizes)).clip(min=-1e30).astype(f32)
        strides, later = (
            np.ones(graph.num_edges, u32),
            np.repeat(graph.scope_offsets[1:], arities) - np.arange(graph.num_edges),
        )
        for distance in range(2, arities.max() + 1):
            edges = np.flatnonzero(later == distance)
            strides[edges] = strides[edges + 1] * graph.cardinalities[graph.scope_variables[edges + 1]]
        edges = np.argsort(graph.scope_variables, kind="stable")
        starts = offsets_of(np.bincount(graph.scope_variables, minlength=graph.num_variables))
        return cls(
            graph.cardinalities,
            ln_tables,
            starts,
            np.repeat(np.arange(len(sizes)), arities)[edges],
            strides[edges],
        )


class Population(NamedTuple):
    """`states` is [variables, replicas], and `places` [factors, replicas] the entry of `ln_tables` in use."""

    states: NDArray[np.uint32]
    places: NDArray[np.uint32]


@kernel(vectorize=True, inline=True, internal=True)
def _exp(x: np.float32) -> np.float32:
    """For x ≤ 0, to 2e-7 and never less than 1e-26. libm's would keep the loop around it from vectorising."""
    twos = max(x, f32(-60.0)) * f32(1.442695041)
    whole = np.floor(twos + f32(0.5))
    r = (twos - whole) * f32(0.693147181)
    series = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    return (f32(1) + r * (f32(1) + r * (f32(0.5) + r * series))) * np.int32(
        (np.int32(whole) + 127) << 23
    ).view(f32)


@kernel(vectorize=True, allocates=False, internal=True)
def _draw(
    fields: NDArray[np.float32],
    beta: np.float32,
    random: NDArray[np.uint32],
    spare: NDArray[np.float32],
    chosen: NDArray[np.uint32],
) -> None:
    """A state for each replica in proportion to exp(beta · fields), [states, replicas]."""
    top, total = spare[0], spare[1]
    for lane in range(len(chosen)):
        top[lane], total[lane], chosen[lane] = fields[0, lane], 0.0, 0
    for state in range(1, len(fields)):
        for lane in range(len(chosen)):
            top[lane] = fields[state, lane] if fields[state, lane] > top[lane] else top[lane]
    for state in range(len(fields)):
        row = fields[state]
        for lane in range(len(chosen)):
            row[lane] = total[lane] = total[lane] + _exp(beta * (row[lane] - top[lane]))
    for lane in range(len(chosen)):  # Marsaglia's xorshift.
        bits = u32(random[lane] ^ u32(random[lane] << u32(13)))
        bits = u32(bits ^ u32(bits >> u32(17)))
        random[lane] = bits = u32(bits ^ u32(bits << u32(5)))
        total[lane] *= (f32(np.int32(bits >> u32(9))) + f32(0.5)) * f32(2.0**-23)
    for state in range(len(fields) - 1):
        for lane in range(len(chosen)):
            chosen[lane] += u32(fields[state, lane] < total[lane])


@kernel(vectorize=True)
def sweep(
    energy: Energy, population: Population, beta: float, random: NDArray[np.uint32], first: int, last: int
) -> None:
    """Draw each of a range of variables given the others. `random` is [replicas], and has no 0."""
    cardinalities, ln_tables, starts, factors, strides = energy
    lanes, most = len(random), 1
    for variable in range(first, last):
        most = max(most, cardinalities[variable])
    room, spare, chosen = np.empty((most, lanes), f32), np.empty((2, lanes), f32), np.empty(lanes, u32)
    for variable in range(first, last):
        states, fields = population.states[variable], room[: cardinalities[variable]]
        for state in range(len(fields)):
            for lane in range(lanes):
                fields[state, lane] = 0.0
        for edge in range(starts[variable], starts[variable + 1]):
            places, stride = population.places[factors[edge]], strides[edge]
            for lane in range(lanes):
                places[lane] -= states[lane] * stride
            for state in range(0, len(fields) - 1, 2):  # In pairs, which share the load of a place.
                row, other, near, far = (
                    fields[state],
                    fields[state + 1],
                    ln_tables[state * stride :],
                    ln_tables[(state + 1) * stride :],
                )
                for lane in range(lanes):
                    row[lane] += near[places[lane]]
                    other[lane] += far[places[lane]]
            for lane in range(lanes if len(fields) % 2 else 0):
                fields[-1, lane] += ln_tables[places[lane] + (len(fields) - 1) * stride]
        _draw(fields, f32(beta), random, spare, chosen)
        for lane in range(lanes):
            states[lane] = chosen[lane]
        for edge in range(starts[variable], starts[variable + 1]):
            places, stride = population.places[factors[edge]], strides[edge]
            for lane in range(lanes):
                places[lane] += chosen[lane] * stride


@kernel(allocates=False)
def add_entries(
    ln_tables: NDArray[np.floating], places: NDArray[np.uint32], totals: NDArray[np.float64]
) -> None:
    for factor in range(len(places)):
        for lane in range(len(totals)):
            totals[lane] += ln_tables[places[factor, lane]]
