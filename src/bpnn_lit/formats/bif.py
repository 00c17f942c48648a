"""BIF: a Bayesian network with names, as the bnlearn repository, pgmpy and pyAgrum write it.

Variables keep the file's order. Each gets one table, over its parents and then itself.
"""

import graphlib
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.errors import FormatError, GraphError
from bpnn_lit.formats.bif_syntax import Probability, Statement, Variable, blocks
from bpnn_lit.formats.problem import Problem
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import fill_ln_numbers
from bpnn_lit.formats.uai_writers import ROUNDING
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.names import Names
from bpnn_lit.text import safe_terminal

UNNORMALISED = "has rows whose probabilities do not sum to 1; they are used as they stand"


def parse(text: Text) -> Problem:
    variables, probabilities = _declarations(text)
    names = Names(
        (),
        {index: variable.name for index, variable in enumerate(variables)},
        {index: variable.states for index, variable in enumerate(variables)},
    )
    families = _families(text, variables, probabilities, names)
    scopes = [scope for scope, _ in families]
    limits.check("literals", sum(map(len, scopes)))
    # A float cannot grow without bound, and a default row can stand for any number of entries.
    sizes = [math.prod(float(len(variables[v].states)) for v in scope) for scope in scopes]
    limits.check("table_entries", sum(sizes))
    places = [{state: place for place, state in enumerate(variable.states)} for variable in variables]
    tables = [_table(text, block, [places[v] for v in scope]) for scope, block in families]
    graph = FactorGraph.from_flat_tables(
        [len(variable.states) for variable in variables],
        offsets_of([len(scope) for scope in scopes]),
        [variable for scope in scopes for variable in scope],
        offsets_of(sizes),
        np.concatenate([table.ravel() for table in tables]),
        notes=() if all(map(_is_normalised, tables)) else (UNNORMALISED,),
        names=names,
    )
    return Problem(graph)


def _error(text: Text, place: Variable | Probability | Statement, cause: str) -> FormatError:
    return text.error(place.position, safe_terminal(cause))


def _declarations(text: Text) -> tuple[list[Variable], list[Probability]]:
    variables, probabilities, states = dict[str, Variable](), list[Probability](), 0
    for block in blocks(text):
        if isinstance(block, Probability):
            probabilities.append(block)
            limits.check("factors", len(probabilities))
            continue
        if variables.setdefault(block.name, block) is not block:
            raise _error(text, block, f"variable '{block.name}' is declared twice")
        state, times = Counter(block.states).most_common(1)[0]
        if times > 1:
            raise _error(text, block, f"variable '{block.name}' has two states named '{state}'")
        limits.check("variables", len(variables))
        limits.check("states", states := states + len(block.states))
    if not variables:
        raise FormatError("the network declares no variable; it may be cut short")
    return list(variables.values()), probabilities


def _families(
    text: Text, variables: Sequence[Variable], probabilities: Sequence[Probability], names: Names
) -> list[tuple[list[int], Probability]]:
    """Each variable's scope and block."""
    numbers = {variable.name: index for index, variable in enumerate(variables)}
    families: dict[int, tuple[list[int], Probability]] = {}
    for block in probabilities:
        try:
            scope = [
                numbers[name] if name in numbers else names.variable(name, len(variables))
                for name in (*block.parents, block.child)
            ]
        except GraphError as error:
            raise _error(text, block, str(error)) from None
        if len(set(scope)) < len(scope):
            raise _error(text, block, f"the probability of '{block.child}' lists a variable twice")
        if families.setdefault(scope[-1], (scope, block))[1] is not block:
            raise _error(text, block, f"a second probability for '{block.child}'")
    for index, variable in enumerate(variables):
        if index not in families:
            raise _error(
                text, variable, f"variable '{variable.name}' has no probability; the file may be cut short"
            )
    try:
        graphlib.TopologicalSorter({child: scope[:-1] for child, (scope, _) in families.items()}).prepare()
    except graphlib.CycleError as error:
        block = families[error.args[1][0]][1]
        raise _error(
            text, block, f"'{block.child}' is its own ancestor, so this is no Bayesian network"
        ) from None
    return [families[index] for index in range(len(variables))]


def _table(text: Text, block: Probability, places: Sequence[dict[str, int]]) -> NDArray[np.float64]:
    """[parents' states, child's states]. `places` numbers the states of each parent, and then the child's."""
    *parents, child = places
    table = np.full((math.prod(map(len, parents)), len(child)), np.nan)
    default = np.full((1, len(child)), np.nan)
    for statement in block.statements:
        if statement.kind == "table":  # The child changes slowest, and the last parent fastest.
            target, given = table, _ln_numbers(text, block, statement, table.size).reshape(len(child), -1).T
            if parents and not _is_normalised(given):
                cause = "does not sum to 1 with the child changing slowest; write it as rows"
                raise _error(text, statement, f"the table of '{block.child}' {cause}")
        else:
            target = default if statement.kind == "default" else table[_row(text, block, statement, parents)]
            given = _ln_numbers(text, block, statement, len(child))
        if not np.isnan(target).all() and not (np.isnan(target) | (target == given)).all():
            raise _error(
                text, statement, f"an earlier line gives this row of '{block.child}' other probabilities"
            )
        target[:] = given
    missing = np.isnan(table[:, 0])
    if missing.any() and np.isnan(default).any():
        row, states = int(missing.argmax()), list[str]()
        for parent in reversed(parents):
            row, place = divmod(row, len(parent))
            states.insert(0, list(parent)[place])
        what = f"row for ({', '.join(states)}), and no default" if parents else "table"
        raise _error(text, block, f"the probability of '{block.child}' has no {what}")
    table[missing] = default
    return table


def _row(text: Text, block: Probability, statement: Statement, parents: Sequence[dict[str, int]]) -> int:
    if len(statement.parent_states) != len(parents):
        named = len(statement.parent_states)
        raise _error(
            text, statement, f"'{block.child}' has {len(parents)} parents, but this row is for {named}"
        )
    row = 0
    for name, states, state in zip(block.parents, parents, statement.parent_states, strict=True):
        if state not in states:
            raise _error(text, statement, f"variable '{name}' has no state '{state}'")
        row = row * len(states) + states[state]
    return row


def _ln_numbers(text: Text, block: Probability, statement: Statement, count: int) -> NDArray[np.float64]:
    written = statement.numbers.split()
    ln_values = np.empty(len(written))
    if (good := fill_ln_numbers(statement.numbers, 0, ln_values)[0]) < len(written):
        found = written[good][:40].decode(errors="replace")
        raise _error(
            text, statement, f"expected a probability of '{block.child}' or ';', but found '{found}'"
        )
    if len(written) != count:
        hint = "; write decimals with a point" * (count < len(written) and b"." not in statement.numbers)
        raise _error(
            text, statement, f"'{block.child}' needs {count} numbers here, and has {len(written)}{hint}"
        )
    return ln_values


def _is_normalised(ln_rows: NDArray[np.float64]) -> bool:
    return bool((np.abs(np.exp(ln_rows.clip(max=1)).sum(axis=1) - 1) <= ROUNDING).all())
