"""libDAI's `.fg`: sparse tables over labelled variables, the first variable changing fastest.

Variables are numbered in the order of their labels. Each scope is reversed, which puts its table in our
order without moving an entry.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit import limits
from bpnn_lit.errors import FormatError
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import (
    HUGE,
    Tokens,
    bad_entry,
    expected,
    ln_number_at,
    next_token,
    next_whole,
    whole_at,
)
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.names import Names
from bpnn_lit.jit import kernel

_DONE, _ARITY, _LABEL, _CARDINALITY, _COUNT, _INDEX, _VALUE, _REPEATED_INDEX, _TOO_LARGE = range(9)
_EXPECTED = {
    _ARITY: "the number of variables",
    _LABEL: "a variable label (a whole number under 9e18)",
    _CARDINALITY: "a cardinality (1 or more)",
    _COUNT: "the number of entries",
    _INDEX: "an index within the table",
}


def parse(text: Text) -> Problem:
    tokens = Tokens(text)
    factors = tokens.whole("the number of factors")
    limits.check("factors", factors)
    start, most = tokens.position, limits.get("table_entries")
    room = min(factors, tokens.most_left + 1)
    scope_offsets, table_offsets = np.zeros(room + 1, np.int64), np.zeros(room + 1, np.int64)
    edges = entries = 0
    for _ in range(2):  # The first pass has no room, and only measures.
        labels, states, places = np.empty((3, edges), np.int64)
        ln_tables = np.full(entries, np.nan)
        stop, factor, tokens.position, size = _read_factors(
            text.content, start, most, scope_offsets, table_offsets, labels, states, places, ln_tables
        )
        limits.check("table_entries", size)
        if stop != _DONE:
            raise _fault(text, stop, factor, tokens.position)
        edges, entries = scope_offsets[-1], table_offsets[-1]
        limits.check("literals", edges)
    tokens.expect_end(f"its {factors} factors")
    ln_tables[np.isnan(ln_tables)] = -np.inf

    distinct, first_edges, variables = np.unique(labels, return_index=True, return_inverse=True)
    cardinalities = states[first_edges]
    if (differs := cardinalities[variables] != states).any():
        edge = differs.argmax()
        both = f"{cardinalities[variables[edge]]} and {states[edge]}"
        raise text.error(places[edge], f"variable {labels[edge]} has two cardinalities, {both}")
    memberships = np.repeat(np.arange(factors), np.diff(scope_offsets)) * len(cardinalities) + variables
    order = np.argsort(memberships, kind="stable")
    if (repeated := np.diff(memberships[order]) == 0).any():
        edge = order[repeated.argmax()]
        raise text.error(places[edge], f"a factor lists variable {labels[edge]} twice")
    arrays = (cardinalities, scope_offsets, variables, table_offsets, ln_tables)
    return Problem(FactorGraph.from_flat_tables(*arrays, names=Names(distinct.tolist())))


def _fault(text: Text, stop: int, factor: int, position: int) -> FormatError:
    if stop == _VALUE:
        return bad_entry(text, position, factor)
    if stop == _REPEATED_INDEX:
        return text.error(position, f"factor {factor} gives entry {text.token(position)} two values")
    return expected(text, position, f"{_EXPECTED[stop]} of factor {factor}")


@kernel(allocates=False)
def _read_factors(
    content: bytes,
    position: int,
    most_entries: int,
    scope_offsets: Any,
    table_offsets: Any,
    labels: Any,
    states: Any,
    places: Any,
    ln_tables: Any,
) -> tuple[int, int, int, float]:
    """Returns why it stopped, in which factor, where, and the table entries needed up to there."""
    entries = 0.0
    for factor in range(len(scope_offsets) - 1):
        arity, position = next_whole(content, position)
        if arity < 0:
            return _ARITY, factor, position, entries
        size = 1.0  # A float cannot wrap around to a small size.
        for part in (_LABEL, _CARDINALITY):
            for axis in range(arity):
                start = next_token(content, position)
                value, position = whole_at(content, start)
                if value < 0 or value == (HUGE if part == _LABEL else 0):
                    return part, factor, start, entries
                if len(labels):
                    edge = scope_offsets[factor] + arity - 1 - axis
                    (labels if part == _LABEL else states)[edge], places[edge] = value, start
                size *= 1 if part == _LABEL else value
        entries += size
        if entries > most_entries:
            return _TOO_LARGE, factor, position, entries
        scope_offsets[factor + 1], table_offsets[factor + 1] = scope_offsets[factor] + arity, int(entries)
        count, position = next_whole(content, position)
        if count < 0:
            return _COUNT, factor, position, entries
        for _ in range(count):
            start = next_token(content, position)
            index, position = whole_at(content, start)
            if not 0 <= index < size:
                return _INDEX, factor, start, entries
            ln_value, position = ln_number_at(content, next_token(content, position))
            if math.isnan(ln_value):
                return _VALUE, factor, position, entries
            if len(ln_tables):
                entry = table_offsets[factor] + index
                if not math.isnan(ln_tables[entry]) and ln_tables[entry] != ln_value:
                    return _REPEATED_INDEX, factor, start, entries
                ln_tables[entry] = ln_value
    return _DONE, 0, position, entries
