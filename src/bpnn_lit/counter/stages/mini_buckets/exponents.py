"""The exponents of each mini-bucket's message: Hölder's for a bound, or those of the guide network."""

import math
from typing import NamedTuple

import numpy as np

from bpnn_lit.counter.stages.mini_buckets.partition import Partition
from bpnn_lit.counter.stages.mini_buckets.products import Floats, Tables, joint_of
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.nn.guide import EXPONENTS, INPUTS, STATISTICS, WIDEST, GuideNetwork

# β, p, g, h and q in `elimination.py`.
PROJECTING, SUMMING, OF_ALL, OF_OWN, CORRECTING = range(EXPONENTS)
# Stored networks were trained with these, so they are no options.
_SAMPLED_ROWS, _DEEPEST = 16, 30.0  # Rows of a table, and nats below a row's greatest entry.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall evenly, whatever the strides of a table.


class Exponents(NamedTuple):
    """Only the rows of split buckets are written.

    Attributes:
        values, inputs: [mini-buckets, EXPONENTS or INPUTS].
        hidden, out: the network's weights. For a bound there are no units.
        maximises: whether m_r is max_v ψ_r, for a bound on the greatest weight.
    """

    values: Floats
    inputs: Floats
    hidden: Floats
    out: Floats
    maximises: bool

    @classmethod
    def of(cls, found: Partition, guide: GuideNetwork | None, maximises: bool = False) -> "Exponents":
        count = len(found.tables) - found.firsts[0]
        hidden, out = (guide.hidden.T.copy(), guide.out) if guide else np.zeros((2, 0, 0))
        return cls(np.empty((count, EXPONENTS)), np.empty((count, INPUTS)), hidden, out, maximises)


@helper
def choose(found: Partition, tables: Tables, exponents: Exponents, variable: int, cells: int) -> None:
    """For a split bucket whose tables have been multiplied."""
    first, states = found.firsts[variable], found.cardinalities[variable] + 0
    parts, row = found.firsts[variable + 1] - first, first - found.firsts[0]
    values, inputs = exponents.values[row : row + parts], exponents.inputs[row : row + parts]
    if not len(exponents.hidden):
        for r in range(parts):
            values[r, PROJECTING] = values[r, SUMMING] = parts
            values[r, OF_ALL], values[r, OF_OWN] = 1 / parts, 1.0
        return
    for r in range(parts):
        _describe(tables.conditionals[joint_of(found, variable, first + r)], states, cells, inputs[r])
    for column in range(STATISTICS):
        total = 0.0
        for r in range(parts):
            total += inputs[r, column]
        for r in range(parts):
            inputs[r, STATISTICS + column] = (total - inputs[r, column]) / (parts - 1)
    for r in range(parts):
        inputs[r, -3], inputs[r, -2] = math.log(parts - 1), math.log(states / 2)
        inputs[r, -1] = math.log(cells / states) / 2
        _network(exponents, inputs[r], values[r])


@helper
def _describe(joint: Floats, states: int, cells: int, statistics: Floats) -> None:
    """From a few rows: its size, how far the states differ, how rows differ, and its zeros."""
    rows, before, last_top = len(joint) // states, joint[:0], 0.0
    depth = change = step = zeros = alive = 0.0
    for sample in range(_SAMPLED_ROWS):
        terms, top = joint[int((sample + 1) * _GOLDEN % 1 * rows) * states :][:states], -math.inf
        for term in terms:
            top = max(top, term)
        if top == -math.inf:
            continue
        for state in range(states):
            zeros += terms[state] == -math.inf
            below = min(top - terms[state], _DEEPEST) if terms[state] > -math.inf else 0.0
            depth += below
            if len(before) and min(terms[state], before[state]) > -math.inf:
                change += abs(below - min(last_top - before[state], _DEEPEST))
        step += min(abs(top - last_top), _DEEPEST) if len(before) else 0.0
        alive, before, last_top = alive + 1, terms, top
    entries = max(alive, 1.0) * max(states - 1, 1)
    statistics[0] = math.log1p(math.log(len(joint) / cells))
    statistics[1], statistics[2] = math.log1p(depth / entries), math.log1p(change / entries)
    statistics[3] = math.log1p(step / max(alive, 1.0))
    statistics[4], statistics[5] = 2 * zeros / entries, 2 - 2 * alive / _SAMPLED_ROWS


@helper
def _network(exponents: Exponents, inputs: Floats, values: Floats) -> None:
    """`TrainableGuide` is the same for many mini-buckets at once."""
    hidden, out = exponents.hidden, exponents.out
    for column in range(EXPONENTS):
        values[column] = out[-1, column]
    for unit in range(len(hidden)):
        total = hidden[unit, INPUTS]
        for place in range(INPUTS):
            total += hidden[unit, place] * inputs[place]
        for column in range(EXPONENTS):
            values[column] += max(total, 0.0) * out[unit, column]
    for column in range(EXPONENTS):
        values[column] = math.exp(WIDEST * math.tanh(values[column] / WIDEST))
