"""Exact counting by cases: split a formula on one variable at a time until simplification finishes each."""

import math
import time
from collections.abc import Callable

import numpy as np

from bpnn_lit.graph.simplify import Query, Simplified
from bpnn_lit.graph.simplify.formula import Formula

_FARTHEST_REACHING, _MOST_CENTRAL = 20, 12  # The variables that are tried.


def split(case: Simplified, query: Query = Query.LN_Z) -> tuple[list[Simplified], float]:
    """A reduced formula's two cases for the variable whose values remove most clauses, and the work done."""
    formula, reach = Formula(case.reduced), case.reach
    assert reach is not None
    farthest = np.argsort(-reach[::2].astype(np.int64) * reach[1::2], kind="stable")[:_FARTHEST_REACHING]
    central = case.elimination_order[-_MOST_CENTRAL:]
    candidates = np.union1d(farthest, central[central < len(formula.variables)])
    left = formula.rows_left_after((2 * candidates[:, None] + np.arange(2)).ravel()).reshape(-1, 2)
    variable = int(candidates[(formula.live_rows - left + 1).prod(axis=1).argmax()])
    cases = [Simplified(case.reduced, 1.0, query, 2 * variable + sign) for sign in (0, 1)]
    return cases, formula.work + sum(new.work for new in cases)


def count_by_cases(
    root: Simplified, budget: float, deadline: float = math.inf, stopped: Callable[[], bool] = lambda: False
) -> float | None:
    """The exact ln Z, or None if the work or the time runs out or the graph is not a formula."""
    ln_z, waiting = -math.inf, [root]
    while waiting:
        case = waiting.pop()
        if case.ln_z is not None:
            ln_z = float(np.logaddexp(ln_z, case.ln_z))
        elif case.reach is None or budget <= 0 or time.monotonic() > deadline or stopped():
            return None
        else:
            cases, work = split(case)
            waiting += cases
            budget -= work
    return ln_z
