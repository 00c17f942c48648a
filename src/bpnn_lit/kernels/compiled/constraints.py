"""Messages out of clauses and XORs, in time linear in their width.

A register holds ln P(false) and ln P(true) of the OR (or XOR) of some literals, for a run of factors. Folding
prefixes and suffixes gives each literal the fold of the others with no subtraction, so zeros are exact.
`incoming` and `update` are [2, edges of the block], and the group's edges start at `first`.
"""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import add_products, product_backward

_RUN = 256  # Factors at a time, so that the registers stay in the cache.


@kernel(internal=True)
def _schedule(width: int) -> tuple[Any, Any]:
    """The folds (result, left, right), and the register that ends up with each literal's others.

    The literals are in registers 0 to width − 1, and register `width` is always false.
    """
    folds, others = np.empty((3 * max(width - 2, 0), 3), np.int64), np.empty(width, np.int64)
    count = 0
    others[0] = width
    for j in range(1, width):
        others[j], count = _plan_fold(folds, count, width, others[j - 1], j - 1)
    suffix = width
    for j in range(width - 2, -1, -1):
        suffix, count = _plan_fold(folds, count, width, suffix, j + 1)
        others[j], count = _plan_fold(folds, count, width, others[j], suffix)
    return folds, others


@kernel(internal=True)
def _plan_fold(folds: Any, count: int, width: int, left: int, right: int) -> tuple[int, int]:
    if left == width:
        return right, count
    folds[count, 0], folds[count, 1], folds[count, 2] = width + 1 + count, left, right
    return width + 1 + count, count + 1


@kernel(vectorize=True, allocates=False, internal=True)
def _swap_where(negated: Any, first: Any, second: Any, first_out: Any, second_out: Any, n: int) -> None:
    for i in range(n):
        a, b = first[i], second[i]
        first_out[i], second_out[i] = (b if negated[i] else a), (a if negated[i] else b)


@kernel(vectorize=True, internal=True)
def _fill_registers(
    is_xor: bool, folds: Any, width: int, stride: int, start: int, n: int, negated: Any, incoming: Any
) -> Any:
    registers = np.empty((width + 1 + len(folds), 2, n), incoming.dtype)
    for i in range(n):
        registers[width, 0, i], registers[width, 1, i] = 0.0, -np.inf
    certain = registers[width, 0]
    for j in range(width):
        at = start + j * stride
        _swap_where(negated[at:], incoming[0, at:], incoming[1, at:], registers[j, 0], registers[j, 1], n)
    for fold in range(len(folds)):
        out, left, right = registers[folds[fold, 0]], registers[folds[fold, 1]], registers[folds[fold, 2]]
        if is_xor:
            add_products(out[0], left[0], right[0], left[1], right[1])
        else:
            for i in range(n):
                out[0, i] = left[0, i] + right[0, i]
        add_products(out[1], left[0], right[1], left[1], right[0] if is_xor else certain)
    return registers


@kernel(internal=True)
def constraint_messages(
    is_xor: bool, width: int, factors: int, first: int, negated: Any, incoming: Any, update: Any
) -> None:
    folds, others = _schedule(width)
    for start in range(first, first + factors, _RUN):
        n = min(_RUN, first + factors - start)
        registers = _fill_registers(is_xor, folds, width, factors, start, n, negated, incoming)
        for j in range(width):
            at = start + j * factors
            if_true = registers[others[j] if is_xor else width, 0]
            _swap_where(negated[at:], registers[others[j], 1], if_true, update[0, at:], update[1, at:], n)


@kernel(vectorize=True, internal=True)
def constraint_messages_backward(
    is_xor: bool, width: int, factors: int, first: int, negated: Any, incoming: Any, gradient: Any, out: Any
) -> None:
    folds, others = _schedule(width)
    for start in range(first, first + factors, _RUN):
        n = min(_RUN, first + factors - start)
        registers = _fill_registers(is_xor, folds, width, factors, start, n, negated, incoming)
        flows = np.zeros_like(registers)
        for j in range(width):
            at = start + j * factors
            # No two literals share the register of their others, so this overwrites nothing of use.
            if_true = flows[others[j] if is_xor else width, 0]
            _swap_where(negated[at:], gradient[0, at:], gradient[1, at:], flows[others[j], 1], if_true, n)
        for fold in range(len(folds) - 1, -1, -1):
            c, a, b = folds[fold]
            for left in range(2):
                for right in range(2):
                    if not is_xor and left and right:
                        continue
                    # In a clause, a true left side needs nothing of the right.
                    other, result = (b if is_xor or not left else width), left ^ right
                    product_backward(
                        registers[c, result],
                        flows[c, result],
                        registers[a, left],
                        registers[other, right],
                        flows[a, left],
                        flows[other, right],
                    )
        for j in range(width):
            at = start + j * factors
            _swap_where(negated[at:], flows[j, 0], flows[j, 1], out[0, at:], out[1, at:], n)
