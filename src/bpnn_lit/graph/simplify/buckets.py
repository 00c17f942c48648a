"""The arithmetic of one step: multiply some tables, sum out a variable, and drop the axes not needed.

The product is built past the end of `values`, over the variables `axes[: run.width]`.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import FREE, NONE

BLOCK = 512  # Entries that share one precomputed run of indices.
_ROUNDING = 1e-15


@helper
def add_axes(run: Any, variables: Any, members: Any, axes: Any, factor: Any) -> int:
    """Append the factor's free variables that are not axes yet. Returns how many times larger that is."""
    growth = 1
    for place in range(factor.scope, factor.scope + factor.arity):
        variable = variables[members[place]]
        if variable.stamp != run.stamp and variable.state == FREE:
            variable.stamp = run.stamp
            axes[run.width] = members[place]
            run.width += 1
            growth *= variable.cardinality
    return growth


@helper
def align(run: Any, variables: Any, members: Any, axes: Any, offsets: Any, factor: Any) -> tuple[int, ...]:
    """Prepare to read a factor in the order of the axes, a block at a time.

    Sets each axis's `stride` in the factor, and `offsets` for one block. Returns where the slice at the
    fixed variables' states starts, the length of a block, and the number of axes in it.
    """
    for axis in range(run.width):
        variables[axes[axis]].stride = 0
    start, stride = factor.table, 1
    for place in range(factor.scope, factor.scope + factor.arity):
        variable = variables[members[place]]
        variable.stride = stride
        if variable.stamp != run.stamp:
            start += stride * variable.state
        stride *= variable.cardinality
    offsets[0], block, inner = 0, 1, 0
    while inner < run.width and block * variables[axes[inner]].cardinality <= BLOCK:
        variable = variables[axes[inner]]
        for state in range(1, variable.cardinality):
            shift, filled = state * variable.stride, offsets[state * block :]
            for entry in range(block):
                filled[entry] = offsets[entry] + shift
        block *= variable.cardinality
        inner += 1
    return start, block, inner


@helper
def block_start(run: Any, variables: Any, axes: Any, inner: int, number: int) -> int:
    start = 0
    for axis in range(inner, run.width):
        variable = variables[axes[axis]]
        if variable.cardinality == 2:
            start += (number & 1) * variable.stride
            number >>= 1
        else:
            start += number % variable.cardinality * variable.stride
            number //= variable.cardinality
    return start


@helper
def multiply(
    run: Any, variables: Any, factors: Any, members: Any, values: Any, axes: Any, offsets: Any, first: int
) -> int:
    """The product of the list of inputs from `first`, over the axes so far and theirs. Returns its size.

    New variables become slower axes, so an input costs only as much as the product has grown by then.
    """
    joint, size = values[run.values :], 1
    for axis in range(run.width):
        size *= variables[axes[axis]].cardinality
    for entry in range(size):
        joint[entry] = 0.0 if run.in_logs else 1.0
    while first != NONE:
        factor = factors[first]
        for copy in range(1, add_axes(run, variables, members, axes, factor)):
            repeat = joint[copy * size :]
            for entry in range(size):
                repeat[entry] = joint[entry]
        size = 1
        for axis in range(run.width):
            size *= variables[axes[axis]].cardinality
        start, block, inner = align(run, variables, members, axes, offsets, factor)
        for number in range(size // block):
            table = values[start + block_start(run, variables, axes, inner, number) :]
            part = joint[number * block :]
            if run.in_logs:
                for entry in range(block):
                    part[entry] += table[offsets[entry]]
            else:
                for entry in range(block):
                    part[entry] *= table[offsets[entry]]
        run.work += size + 40
        first = factor.next_input
    return size


@helper
def ln_sum(terms: Any) -> float:
    top, place = -math.inf, 0
    for entry in range(len(terms)):
        if terms[entry] > top:
            top, place = terms[entry], entry
    rest = 0.0
    for entry in range(len(terms)):
        if entry != place and terms[entry] > top - 40.0:
            rest += math.exp(terms[entry] - top)
    return top + math.log1p(rest) if rest else top


@helper
def sum_first_axis(run: Any, joint: Any, states: int) -> None:
    if run.maximises:
        for entry in range(len(joint) // states):
            top = -math.inf
            for value in joint[entry * states : (entry + 1) * states]:
                top = value if value > top else top
            joint[entry] = top
    elif run.in_logs:
        for entry in range(len(joint) // states):
            joint[entry] = ln_sum(joint[entry * states : (entry + 1) * states])
    elif states == 2:
        for entry in range(len(joint) // 2):
            joint[entry] = joint[np.uint64(2 * entry)] + joint[np.uint64(2 * entry + 1)]
    else:
        for entry in range(len(joint) // states):
            total = 0.0
            for value in joint[entry * states : (entry + 1) * states]:
                total += value
            joint[entry] = total


@helper
def only_state(run: Any, table: Any, stride: int, states: int) -> int:
    """The one state of an axis whose slice is not all zero, or NONE."""
    zero, found = -math.inf if run.in_logs else 0.0, NONE
    for state in range(states):
        start, supported = state * stride, False
        while start < len(table) and not supported:
            for value in table[start : start + stride]:
                if value != zero:
                    supported = True
                    break
            start += stride * states
        if supported and found != NONE:
            return NONE
        found = state if supported else found
    return found


@helper
def ignores(run: Any, table: Any, stride: int, states: int) -> bool:
    """Whether every slice along an axis is the same, up to the rounding of the sums that made it."""
    for start in range(0, len(table), stride * states):
        for entry in range(start, start + stride * (states - 1)):
            this, that = table[np.uint64(entry)], table[np.uint64(entry + stride)]
            if this != that and abs(this - that) > _ROUNDING * (1.0 if run.in_logs else this):
                return False
    return True


@helper
def keep_slice(table: Any, stride: int, states: int, state: int) -> None:
    for number in range(len(table) // (stride * states)):
        source = table[(number * states + state) * stride :]
        target = table[number * stride :]
        for entry in range(stride):
            target[entry] = source[entry]
