"""Factor-to-variable messages: each group goes to the kernel that suits its kind and shape."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import add_products, copy, matrix, product_backward
from bpnn_lit.kernels.compiled.constraints import constraint_messages, constraint_messages_backward
from bpnn_lit.kernels.compiled.tables import exponentiate, table_messages, table_messages_backward

# How a group is computed. `groups` has rows (route, arity, factors, first axis, first entry, entries, first
# linear entry), `axes` is as in `tables`, and `negated` covers the Boolean block.
UNARY, PAIR, OR, PARITY, TRIPLE, GENERAL = range(6)


@kernel
def linear_tables(groups: Any, size: int, ln_tables: Any) -> Any:
    linear = np.empty(size)
    for group in range(len(groups)):
        route, _, factors, _, first_entry, entries, first_linear = groups[group]
        if route == GENERAL:
            exponentiate(
                matrix(ln_tables, first_entry, entries, factors),
                matrix(linear, first_linear, factors, entries + 2),
            )
    return linear


@kernel(inline=True, internal=True)
def _row(flat: Any, axes: Any, axis: int, state: int, factors: int) -> Any:
    first = axes[axis, 1] + state * axes[axis, 2]
    return flat[first : first + factors]


def factor_to_variable(
    groups: Any, all_axes: Any, negated: Any, first_boolean: int, linear: Any, messages: Any, ln_tables: Any
) -> Any:
    """Wider tables have kernels of their own, which are then compiled only for those who need them."""
    update = _special_messages(groups, all_axes, negated, first_boolean, messages, ln_tables)
    if TRIPLE in groups[:, 0].tolist():
        _triple_messages(groups, all_axes, messages, ln_tables, update)
    if len(linear):
        _general_messages(groups, all_axes, linear, messages, ln_tables, update)
    return update


def factor_to_variable_backward(
    groups: Any, all_axes: Any, negated: Any, first_boolean: int, linear: Any, *arrays: Any
) -> tuple[Any, Any]:
    """`arrays` are the messages, the tables, the update and its gradient."""
    to_messages, to_tables = _special_backward(groups, all_axes, negated, first_boolean, *arrays)
    if len(linear) or TRIPLE in groups[:, 0].tolist():
        _general_backward(groups, all_axes, *arrays, to_messages, to_tables)
    return to_messages, to_tables


@kernel
def _triple_messages(groups: Any, all_axes: Any, messages: Any, ln_tables: Any, update: Any) -> None:
    """Tables of three Booleans, which make up most of a formula's core, vectorised over the factors."""
    for group in range(len(groups)):
        route, _, factors, first_axis, first_entry, _, _ = groups[group]
        if route != TRIPLE:
            continue
        axes, table = all_axes[first_axis : first_axis + 3], matrix(ln_tables, first_entry, 8, factors)
        halves = np.empty((2, factors), messages.dtype)
        for axis in range(3):
            outer, inner = (axis + 1) % 3, (axis + 2) % 3
            false, true = _row(messages, axes, inner, 0, factors), _row(messages, axes, inner, 1, factors)
            for state in range(2):
                for half in range(2):
                    entry = state * (4 >> axis) + half * (4 >> outer)
                    add_products(halves[half], table[entry], false, table[entry + (4 >> inner)], true)
                add_products(
                    _row(update, axes, axis, state, factors),
                    halves[0],
                    _row(messages, axes, outer, 0, factors),
                    halves[1],
                    _row(messages, axes, outer, 1, factors),
                )


@kernel
def _general_messages(
    groups: Any, all_axes: Any, linear: Any, messages: Any, ln_tables: Any, update: Any
) -> None:
    for group in range(len(groups)):
        route, arity, factors, first_axis, first_entry, entries, first_linear = groups[group]
        if route == GENERAL:
            axes, table = (
                all_axes[first_axis : first_axis + arity],
                matrix(ln_tables, first_entry, entries, factors),
            )
            table_messages(axes, table, matrix(linear, first_linear, factors, entries + 2), messages, update)


@kernel
def _general_backward(
    groups: Any,
    all_axes: Any,
    messages: Any,
    ln_tables: Any,
    update: Any,
    gradient: Any,
    to_messages: Any,
    to_tables: Any,
) -> None:
    for group in range(len(groups)):
        route, arity, factors, first_axis, first_entry, entries, _ = groups[group]
        if route >= TRIPLE:
            axes, table = (
                all_axes[first_axis : first_axis + arity],
                matrix(ln_tables, first_entry, entries, factors),
            )
            to_table = matrix(to_tables, first_entry, entries, factors)
            table_messages_backward(axes, table, messages, update, gradient, to_messages, to_table)


@kernel
def _special_messages(
    groups: Any, all_axes: Any, negated: Any, first_boolean: int, messages: Any, ln_tables: Any
) -> Any:
    update = np.empty_like(messages)
    for group in range(len(groups)):
        route, arity, factors, first_axis, first_entry, entries, _ = groups[group]
        axes, table = (
            all_axes[first_axis : first_axis + arity],
            matrix(ln_tables, first_entry, entries, factors),
        )
        if route == UNARY:
            for state in range(entries):
                copy(_row(update, axes, 0, state, factors), table[state])
        elif route == PAIR:
            for axis in range(2):
                false, true = (
                    _row(messages, axes, 1 - axis, 0, factors),
                    _row(messages, axes, 1 - axis, 1, factors),
                )
                for state in range(2):
                    entry = state * (2 - axis)
                    out = _row(update, axes, axis, state, factors)
                    add_products(out, table[entry], false, table[entry + 1 + axis], true)
        elif route < TRIPLE:
            constraint_messages(
                route == PARITY,
                arity,
                factors,
                axes[0, 1] - first_boolean,
                negated,
                matrix(messages, first_boolean, 2, len(negated)),
                matrix(update, first_boolean, 2, len(negated)),
            )
    return update


@kernel
def _special_backward(
    groups: Any,
    all_axes: Any,
    negated: Any,
    first_boolean: int,
    messages: Any,
    ln_tables: Any,
    update: Any,
    gradient: Any,
) -> tuple[Any, Any]:
    to_messages, to_tables = np.zeros_like(messages), np.zeros_like(ln_tables)
    for group in range(len(groups)):
        route, arity, factors, first_axis, first_entry, entries, _ = groups[group]
        axes, table = (
            all_axes[first_axis : first_axis + arity],
            matrix(ln_tables, first_entry, entries, factors),
        )
        to_table = matrix(to_tables, first_entry, entries, factors)
        if route == UNARY:
            for state in range(entries):
                copy(to_table[state], _row(gradient, axes, 0, state, factors))
        elif route == PAIR:
            for entry in range(4):
                for axis in range(2):
                    state, other = (entry >> (1 - axis)) & 1, (entry >> axis) & 1
                    product_backward(
                        _row(update, axes, axis, state, factors),
                        _row(gradient, axes, axis, state, factors),
                        table[entry],
                        _row(messages, axes, 1 - axis, other, factors),
                        to_table[entry],
                        _row(to_messages, axes, 1 - axis, other, factors),
                    )
        elif route < TRIPLE:
            constraint_messages_backward(
                route == PARITY,
                arity,
                factors,
                axes[0, 1] - first_boolean,
                negated,
                matrix(messages, first_boolean, 2, len(negated)),
                matrix(gradient, first_boolean, 2, len(negated)),
                matrix(to_messages, first_boolean, 2, len(negated)),
            )
    return to_messages, to_tables
