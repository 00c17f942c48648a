"""How far to trust an estimate: its 90% interval, and the bounds that hold before any work is done."""

import math
from collections.abc import Sequence

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Estimate, Status
from bpnn_lit.graph.factor_graph import TABLE, FactorGraph

Bounds = tuple[float, float]


def interval_of(
    ln_z: float,
    error: float,
    others: Sequence[Estimate],
    is_unconfirmed: bool,
    bounds: Bounds,
    options: Options,
) -> Bounds:
    """Around an unbiased estimate. `others` are the estimates that it was not made from.

    `is_unconfirmed` if no second technique vouches for it. A sampler that is still rough may then be on a
    lesser mode, and its error is no measure of how much heavier another is. Only the upper bound limits
    that, so the interval reaches a share of the way there, which grows with the error.
    """
    spread = options.quantile * math.hypot(error, options.least_error)
    low, high = ln_z - spread, ln_z + spread * (1 + options.skew * min(error, options.hopeless))
    if is_unconfirmed and error > options.rough:
        high += min(options.lone_stretch * (high - ln_z), options.overshoot)
        share = error / (error + options.halfway_error) if error < options.meaningless else 1.0
        high = max(high, ln_z + share * (bounds[1] - ln_z))
    for other in others:
        if other.status is Status.HEURISTIC:
            high = max(high, other.ln_z) if error > options.hopeless else high
        elif other.ln_z > ln_z:
            high = max(high, other.ln_z - min(other.error, options.overshoot / 2))
        elif other.error < error and ln_z - other.ln_z < options.overshoot:
            low = min(low, other.ln_z)  # It is the more precise, and the estimate may have been lucky.
    return max(low, bounds[0]), min(high, bounds[1])


def trivial_bounds(graph: FactorGraph) -> Bounds:
    """From each table alone. The lower is Jensen's inequality, with all assignments equally likely."""
    is_table, widths = graph.kinds == TABLE, np.diff(graph.scope_offsets)
    cardinalities = graph.cardinalities if graph.shown is None else graph.cardinalities[graph.shown]
    ln_states = graph.ln_constant + float(np.log(cardinalities).sum())
    starts, sizes = graph.table_offsets[:-1][is_table], np.diff(graph.table_offsets)[is_table]
    if not len(starts):
        return ln_states if is_table.all() else -math.inf, ln_states
    highest = np.maximum.reduceat(graph.ln_tables, starts)
    # One table on each variable may be averaged instead, if it holds that variable alone.
    unary = np.flatnonzero(widths[is_table] == 1)
    variables = graph.scope_variables[graph.scope_offsets[:-1][is_table][unary]]
    alone = unary[np.unique(variables, return_index=True)[1]][: None if graph.shown is None else 0]
    highest[alone] = np.logaddexp.reduceat(graph.ln_tables, starts)[alone] - np.log(sizes[alone])
    mean = (np.add.reduceat(graph.ln_tables, starts) / sizes).sum() if is_table.all() else -math.inf
    return ln_states + float(mean), ln_states + float(highest.sum())
