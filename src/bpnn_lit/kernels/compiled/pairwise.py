"""Many sweeps of plain BP in one loop, for Boolean variables with unary and pair tables that have no zeros.

Such a message is one number, its log-odds, and is updated in place. The unary factors' edges come first,
then the first edge of each pair, then the second.
"""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import copy, exp, like, ln_ratio, normal_pair, wide_vectors
from bpnn_lit.kernels.interface import RESIDUAL_SCALE


@kernel(vectorize=True, allocates=False, internal=True)
def _pair_messages(incoming: Any, base: Any, if_false: Any, if_true: Any, update: Any) -> None:
    """base + softplus(incoming + if_true) − softplus(incoming + if_false), with one logarithm."""
    wide_vectors()
    zero = like(base[0], 0.0)
    for e in range(len(base)):
        a, b = incoming[e] + if_true[e], incoming[e] + if_false[e]
        # With both above 0 the incoming odds cancel, and must not bring their rounding with them.
        linear = if_true[e] - if_false[e] if (a > 0) & (b > 0) else max(a, zero) - max(b, zero)
        update[e] = base[e] + linear + ln_ratio(exp(-abs(a)), exp(-abs(b)))


@kernel(vectorize=True, allocates=False, internal=True)
def _largest_changes(runs: Any, owners: Any, old: Any, new: Any, changes: Any, largest: Any) -> None:
    """As `Kernels.residuals`. Edges runs[r] to runs[r + 1] belong to graph owners[r]."""
    wide_vectors()
    zero, one, scale = like(old[0], 0.0), like(old[0], 1.0), like(old[0], -1 / RESIDUAL_SCALE)
    for e in range(len(old)):
        (a, b), (c, d) = normal_pair(zero, old[e]), normal_pair(zero, new[e])
        changes[e] = max(abs(a - c) / max(max(a, c) * scale, one), abs(b - d) / max(max(b, d) * scale, one))
    bits = changes.view(np.int32)  # They order as the numbers do, and their maximum vectorises.
    for run in range(len(owners)):
        most, part = np.int32(0), bits[runs[run] : runs[run + 1]]
        for e in range(len(part)):
            most = max(most, part[e])
        largest[owners[run]] = max(largest[owners[run]], np.int32(most).view(np.float32))


@kernel(vectorize=True)
def iterate(
    layout: Any, to_factor: Any, to_variable: Any, dampings: Any, residuals: Any, tolerance: float
) -> tuple[Any, Any, int]:
    """A sweep for each row of `residuals`, [sweeps, graphs]. With no columns, convergence is not looked for.

    Returns each graph's messages to variables when it converged, the sweeps that it took (0 if it never
    did), and the number of sweeps made.
    """
    wide_vectors()
    variable, variables, unary, terms, runs, owners = layout
    edges, pairs, graphs = len(variable), terms.shape[2], residuals.shape[1]
    update, kept, spare = np.empty_like(to_factor), np.empty_like(to_factor), np.empty_like(to_factor)
    totals, sweeps = np.empty(variables), np.zeros(graphs, np.int64)
    damping, variable_damping = dampings
    copy(update[: len(unary)], unary)
    made, running = 0, graphs
    while made < len(residuals) and (running or not graphs):
        for axis in range(2):
            incoming, out = to_factor[len(unary) + (1 - axis) * pairs :], update[len(unary) + axis * pairs :]
            _pair_messages(incoming, terms[axis, 0], terms[axis, 1], terms[axis, 2], out)
        if graphs:
            _largest_changes(runs, owners, to_variable, update, spare, residuals[made])
        for e in range(edges):
            to_variable[e] = update[e] + damping * (to_variable[e] - update[e])
        for v in range(variables):
            totals[v] = 0.0
        for e in range(edges):
            totals[variable[e]] += to_variable[e]
        for e in range(edges):
            spare[e] = totals[variable[e]] - to_variable[e]
        for e in range(edges):
            to_factor[e] = spare[e] + variable_damping * (to_factor[e] - spare[e])
        made += 1
        for graph in range(graphs):
            if not sweeps[graph] and residuals[made - 1, graph] <= tolerance:
                sweeps[graph], running = made, running - 1
        for run in range(len(owners) if graphs else 0):
            if sweeps[owners[run]] == made or (made == len(residuals) and not sweeps[owners[run]]):
                copy(kept[runs[run] : runs[run + 1]], to_variable[runs[run] :])
    return kept if graphs else to_variable, sweeps, made


@kernel(vectorize=True)
def as_messages(odds: Any) -> Any:
    wide_vectors()
    messages = np.empty((2, len(odds)), odds.dtype)
    for e in range(len(odds)):
        messages[0, e], messages[1, e] = normal_pair(like(odds[e], 0.0), odds[e])
    return messages.ravel()
