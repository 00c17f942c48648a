"""Writing a graph as DIMACS, UAI or libDAI text that reads back to the same Z."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from decimal import Context, Decimal
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.atomic import write_atomically
from bpnn_lit.digits import to_digits
from bpnn_lit.errors import ConfigError, UnsupportedGraphError
from bpnn_lit.formats.compression import COMPRESSORS
from bpnn_lit.formats.folders import DIMACS_SUFFIXES, format_suffix
from bpnn_lit.formats.source import StrPath
from bpnn_lit.graph.factor_graph import TABLE, XOR, FactorGraph

_Table = tuple[list[int], NDArray[np.float64]]
_PRECISE = Context(prec=50)


def write(graph: FactorGraph, path: StrPath) -> None:
    """Write `graph` in the format of the suffix: .cnf, .uai, .LG or .fg, and then .gz, .bz2 or .xz if wanted.

    Only a formula (clauses, XORs and literal weights) can be written as CNF. The other formats write
    each clause out as a table, and keep no names.
    """
    writers: dict[str, Callable[[FactorGraph], Iterator[str]]] = {
        **dict.fromkeys(DIMACS_SUFFIXES, _dimacs_lines),
        ".uai": partial(_uai_lines, entry=_number),
        ".lg": partial(_uai_lines, entry=repr),
        ".fg": _libdai_lines,
    }
    if (writer := writers.get(format_suffix(path))) is None:
        raise ConfigError(f"cannot write {os.fspath(path)!r}; end its name in .cnf, .uai, .LG or .fg")
    content = "".join(f"{line}\n" for line in writer(graph)).encode()
    compress = COMPRESSORS.get(os.path.splitext(path)[1].lower())
    write_atomically(path, compress(content) if compress else content)


def _number(ln_value: float) -> str:
    """exp(ln_value) in decimal, also where that is beyond the range of a float."""
    if abs(ln_value) < 700 or ln_value == -math.inf:
        return repr(math.exp(ln_value))
    log10 = _PRECISE.divide(Decimal(ln_value), _PRECISE.ln(Decimal(10)))
    exponent = math.floor(log10)
    return f"{10 ** float(_PRECISE.subtract(log10, exponent))!r}e{exponent}"


def _joined(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


def _dimacs_lines(graph: FactorGraph) -> Iterator[str]:
    if not graph.is_formula:
        raise UnsupportedGraphError("only clauses, XORs and literal weights can be written as CNF; use .uai")
    is_table, arities = graph.kinds == TABLE, np.diff(graph.scope_offsets)
    ln_weights = np.zeros((graph.num_variables, 2))
    unary = np.flatnonzero(is_table & (arities == 1))
    entries = graph.ln_tables[graph.table_offsets[unary, None] + np.arange(2)]
    np.add.at(ln_weights, graph.scope_variables[graph.scope_offsets[unary]], entries)
    ln_constant = (
        graph.ln_constant + graph.ln_tables[graph.table_offsets[:-1][is_table & (arities == 0)]].sum()
    )
    # Fixing a variable is written as a clause, since a weight would not count on one that is not shown.
    ruled_out = ln_weights == -np.inf
    fixed = ruled_out.any(axis=1) & (ruled_out | (ln_weights == 0)).all(axis=1)
    extra = [
        [(1 - 2 * state) * (variable + 1)] for variable, state in np.argwhere(ruled_out & fixed[:, None])
    ]
    extra += [[]] * bool(ln_constant == -math.inf)
    ln_weights[fixed] = 0
    shown = np.arange(graph.num_variables) if graph.shown is None else graph.shown

    if not graph.names.states:  # A network's first state may be its true one, which CNF would call false.
        yield from (f"c {variable + 1} {name}" for variable, name in sorted(graph.names.variables.items()))
    yield f"p cnf {graph.num_variables} {(~is_table).sum() + len(extra)}"
    if graph.shown is not None:
        yield f"c p show {_joined([*(shown + 1).tolist(), 0])}"
    if graph.multiplier != 1 and ln_constant == graph.ln_constant:
        yield f"c MUST MULTIPLY BY {to_digits(graph.multiplier)} 0"
    elif ln_constant not in (0, -math.inf):
        if len(shown):  # More counters read weights than read a multiplier.
            ln_weights[shown[0]] += ln_constant
        else:
            yield f"c MUST MULTIPLY BY {_number(ln_constant)} 0"
    for variable in np.flatnonzero(ln_weights.any(axis=1)):
        yield f"c p weight {variable + 1} {_number(ln_weights[variable, 1])} 0"
        yield f"c p weight -{variable + 1} {_number(ln_weights[variable, 0])} 0"
    literals = np.where(graph.negated, -1 - graph.scope_variables, 1 + graph.scope_variables).tolist()
    offsets = graph.scope_offsets.tolist()
    for kind, start, end in zip(graph.kinds.tolist(), offsets, offsets[1:], strict=False):
        if kind != TABLE:
            yield "x" * (kind == XOR) + _joined([*literals[start:end], 0])
    yield from (_joined([*clause, 0]) for clause in extra)


def _tables(graph: FactorGraph) -> list[_Table]:
    """Every factor as a scope and a flat table, and the constant as one more."""
    if graph.shown is not None:
        raise UnsupportedGraphError("only CNF can hold a projected count; use .cnf")
    widths = np.diff(graph.scope_offsets)[graph.kinds != TABLE]
    limits.check("table_entries", len(graph.ln_tables) + np.exp2(widths.clip(max=100)).sum())
    tables = [(graph.scope(a).tolist(), graph.ln_table(a).ravel()) for a in range(graph.num_factors)]
    return tables + [([], np.array([graph.ln_constant]))] * (graph.ln_constant != 0)


def _uai_lines(graph: FactorGraph, entry: Callable[[float], str]) -> Iterator[str]:
    tables = _tables(graph)
    yield from ("MARKOV", str(graph.num_variables), _joined(graph.cardinalities), str(len(tables)))
    yield from (_joined([len(scope), *scope]) for scope, _ in tables)
    yield from (f"\n{len(table)}\n{_joined(map(entry, table.tolist()))}" for _, table in tables)


def _libdai_lines(graph: FactorGraph) -> Iterator[str]:
    # The format knows a variable only through its factors.
    isolated = np.setdiff1d(np.arange(graph.num_variables), graph.scope_variables).tolist()
    tables = _tables(graph) + [([variable], np.zeros(graph.cardinalities[variable])) for variable in isolated]
    yield str(len(tables))
    for scope, table in tables:
        nonzero = np.flatnonzero(table > -np.inf)
        yield from ("", str(len(scope)), _joined(scope[::-1]), _joined(graph.cardinalities[scope[::-1]]))
        yield str(len(nonzero))
        yield from (f"{index} {_number(table[index])}" for index in nonzero)
