"""The UAI format: Markov and Bayesian networks as dense tables, the last variable changing fastest."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import (
    Tokens,
    bad_entry,
    expected,
    ln_number_at,
    next_token,
    next_whole,
    signed_at,
    whole_at,
)
from bpnn_lit.formats.uai_writers import writer_notes
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.jit import kernel

TRAILER = "has whole numbers after its last table, as Merlin's files may; they were not used"


def parse(text: Text, start: int, logarithms: bool = False) -> Problem:
    """`start` is just after the word MARKOV or BAYES. Both mean the product of the tables.

    With `logarithms`, as in toulbar2's .LG, the entries are the natural logarithms of the potentials.
    """
    tokens = Tokens(text, start)
    cardinalities = _cardinalities(tokens)
    factors = tokens.whole("the number of factors")
    limits.check("factors", factors)
    scope_offsets, variables, sizes, repeats = _scopes(tokens, factors, cardinalities)
    limits.check("table_entries", sizes.sum())
    table_offsets = offsets_of(sizes)
    preamble = text.content[start : tokens.position + len(text.line(tokens.position))]
    ln_tables = _tables(tokens, table_offsets, logarithms)
    notes = (TRAILER,) * bool(len(tokens.wholes_up_to(tokens.most_left)))
    tokens.expect_end(f"the tables of its {factors} factors")
    arrays = (scope_offsets, variables, table_offsets, ln_tables)
    if repeats:
        kept = _keep_diagonals(cardinalities, *arrays, np.zeros((3, len(cardinalities)), np.int64))
        arrays = (scope_offsets, variables[: kept[0]], table_offsets, ln_tables[: kept[1]])
    graph = FactorGraph.from_flat_tables(cardinalities, *arrays)
    notes += writer_notes(graph, preamble, is_bayes=text.content[:start][-5:].lower() == b"bayes")
    return Problem(replace(graph, notes=notes) if notes else graph)


def _cardinalities(tokens: Tokens) -> NDArray[np.int64]:
    count = tokens.whole("the number of variables")
    limits.check("variables", count)
    start = tokens.position
    cardinalities = tokens.wholes(count, f"the cardinality of one of the {count} variables")
    limits.check("states", cardinalities.sum(dtype=np.float64))
    if not cardinalities.all():
        variable, tokens.position = int(cardinalities.argmin()), start
        tokens.wholes_up_to(variable + 1)
        raise tokens.text.error(tokens.position, f"variable {variable} has no states")
    return cardinalities


def _scopes(tokens: Tokens, factors: int, cardinalities: NDArray[np.int64]) -> tuple[Any, ...]:
    text, room = tokens.text, min(factors, tokens.most_left + 1)
    offsets, sizes = np.zeros(room + 1, np.int64), np.empty(room)
    variables = np.empty(min(tokens.most_left, limits.get("literals")), np.int32)
    factor, tokens.position, repeats = _read_scopes(
        text.content, tokens.position, cardinalities, offsets, variables, sizes, np.zeros_like(cardinalities)
    )
    if factor < factors:
        what = f"the scope of factor {factor} (its size, then variables from 0 to {len(cardinalities) - 1})"
        raise expected(text, tokens.position, what)
    limits.check("literals", offsets[-1])
    return offsets, variables[: offsets[-1]], sizes, repeats


def _tables(tokens: Tokens, offsets: NDArray[np.int64], logarithms: bool) -> NDArray[np.float64]:
    text = tokens.text
    ln_tables = np.empty(min(offsets[-1], tokens.most_left))
    factor, tokens.position, in_table = _read_tables(
        text.content, tokens.position, offsets, ln_tables, logarithms
    )
    if in_table and logarithms:
        raise expected(
            text, tokens.position, f"a logarithm (a number or -inf) in the table of factor {factor}"
        )
    if in_table:
        raise bad_entry(text, tokens.position, factor)
    if factor < len(offsets) - 1:
        size = offsets[factor + 1] - offsets[factor]
        raise expected(
            text, tokens.position, f"{size}, the table size that the scope of factor {factor} needs"
        )
    return ln_tables


@kernel(allocates=False)
def _read_scopes(
    content: bytes, position: int, cardinalities: Any, offsets: Any, variables: Any, sizes: Any, seen_in: Any
) -> tuple[int, int, bool]:
    """Returns the number of good scopes, where reading stopped, and whether any repeats a variable."""
    edge, repeats = 0, False
    for factor in range(len(sizes)):
        arity, position = next_whole(content, position)
        if arity < 0:
            return factor, position, repeats
        size = 1.0  # A float cannot wrap around to a small size.
        for _ in range(arity):
            start = next_token(content, position)
            variable, position = whole_at(content, start)
            if not 0 <= variable < len(cardinalities):
                return factor, start, repeats
            if edge < len(variables):
                variables[edge] = variable
            edge += 1
            size = size * cardinalities[variable] if size < 1e100 else size
            repeats |= seen_in[variable] == factor + 1
            seen_in[variable] = factor + 1
        offsets[factor + 1], sizes[factor] = edge, size
    return len(sizes), position, repeats


@kernel(allocates=False)
def _read_tables(
    content: bytes, position: int, offsets: Any, ln_tables: Any, logarithms: bool
) -> tuple[int, int, bool]:
    """Returns the number of good tables, where reading stopped, and whether that was at an entry."""
    for factor in range(len(offsets) - 1):
        start = next_token(content, position)
        size, position = whole_at(content, start)
        if size != offsets[factor + 1] - offsets[factor]:
            return factor, start, False
        for entry in range(offsets[factor], offsets[factor + 1]):
            start = next_token(content, position)
            ln_value, position = signed_at(content, start) if logarithms else ln_number_at(content, start)
            if math.isnan(ln_value):
                return factor, position, True
            ln_tables[entry] = ln_value
    return len(offsets) - 1, position, False


@kernel(allocates=False)
def _keep_diagonals(
    cardinalities: Any, scope_offsets: Any, variables: Any, table_offsets: Any, ln_tables: Any, scratch: Any
) -> tuple[int, int]:
    """Drop repeats from scopes, and the entries where they disagree, in place. Returns the new lengths."""
    strides, kept_in, varying = scratch[0], scratch[1], scratch[2]
    first_edge = first_entry = edges = entries = 0
    for factor in range(len(scope_offsets) - 1):
        last_edge, last_entry = scope_offsets[factor + 1], table_offsets[factor + 1]
        stride, size, axes = last_entry - first_entry, 1, 0
        for edge in range(first_edge, last_edge):
            variable = variables[edge]
            stride //= cardinalities[variable]
            if kept_in[variable] != factor + 1:
                kept_in[variable], strides[variable], variables[edges] = factor + 1, 0, variable
                edges += 1
                size *= cardinalities[variable]
                if cardinalities[variable] > 1:
                    varying[axes] = variable
                    axes += 1
            strides[variable] += stride
        for entry in range(size):  # An entry never moves up, so none is overwritten before it is read.
            source, rest = first_entry, entry
            for axis in range(axes - 1, -1, -1):
                source += rest % cardinalities[varying[axis]] * strides[varying[axis]]
                rest //= cardinalities[varying[axis]]
            ln_tables[entries + entry] = ln_tables[source]
        entries += size
        scope_offsets[factor + 1], table_offsets[factor + 1] = edges, entries
        first_edge, first_entry = last_edge, last_entry
    return edges, entries
