"""Count a formula by dives, and check a learned proposal for the solutions that it overlooks."""

import math

import numpy as np

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.diving.beliefs import network_inputs
from bpnn_lit.solvers.diving.diver import Diver
from bpnn_lit.solvers.diving.network import Proposer, plain_proposal
from bpnn_lit.solvers.diving.series import Count, Series

_MOST_EDGES, _MOST_GROWTH = 250_000, 4  # The network needs about half a kilobyte for each edge.
_LEAST_WORK, _WORK_PER_EDGE, _MOST_WORK = 1.2e7, 1500, 1e8
_TOLERANCE = 0.04
_OVERTIME, _LOOSE_TOLERANCE = 2.0, 0.1  # That many budgets more, to reach this at least.
_CHECK, _LONG_CHECK = 0.15, 1.0  # Of a budget.
_STEEP = 10.0  # After such a climb, tuning may be on a lesser mode, and the check is the long one.


def can_dive(formula: FactorGraph, effort: float) -> bool:
    return formula.num_edges <= _MOST_EDGES * min(max(effort, 1), _MOST_GROWTH)


def count_by_diving(
    formula: FactorGraph, propose: Proposer, effort: float = 1.0, deadline: float = math.inf
) -> Count:
    """Estimate the Z of a formula as simplification leaves it."""
    clauses = Clauses.of(formula)
    inputs, diver = network_inputs(clauses), Diver(clauses)
    budget = effort * float(np.clip(_WORK_PER_EDGE * len(clauses.literals), _LEAST_WORK, _MOST_WORK))
    tolerance, loose = _TOLERANCE / math.sqrt(effort), _LOOSE_TOLERANCE / math.sqrt(max(effort, 1))
    main = Series(diver, propose(clauses, inputs))
    main.extend(budget, tolerance, deadline)
    is_steep = main.count.climb >= _STEEP and not main.count.is_hopeless()
    checking = (_LONG_CHECK if is_steep else _CHECK) * budget
    if propose is plain_proposal:
        count = main.extend(_OVERTIME * budget + checking, loose, deadline)
    else:
        # On a formula unlike its training data, a network can keep to one corner and look precise there.
        check = Series(diver, plain_proposal(clauses, inputs))
        check.extend(checking, tolerance, deadline)
        is_lost = main.count.ln_z == -math.inf or _ln_overlooked(main, check) > main.count.ln_z
        (check if is_lost else main).extend(_OVERTIME * budget, loose, deadline)
        count = _added(main.count, check.count, _ln_overlooked(main, check))
    return (Count(error=0.0) if diver.refuted else count)._replace(work=diver.work)


def _ln_overlooked(main: Series, check: Series) -> float:
    """ln of the part of Z that `check` finds in solutions too unlikely for `main` ever to have drawn."""
    if check.count.ln_z == -math.inf or main.count.ln_z == -math.inf:
        return check.count.ln_z
    unseen = main.retrace(check.heaviest) > main.count.ln_z + math.log(main.count.dives)
    weights = np.exp(check.ln_heaviest - check.ln_heaviest.max())
    share = weights[unseen].sum() / weights.sum()
    return check.count.ln_z + math.log(share) if share else -math.inf


def _added(main: Count, check: Count, ln_overlooked: float) -> Count:
    if ln_overlooked == -math.inf:
        return main
    if main.ln_z == -math.inf:
        return check
    ln_z = float(np.logaddexp(main.ln_z, ln_overlooked))
    share = math.exp(ln_overlooked - ln_z)
    return Count(
        ln_z,
        error=math.hypot((1 - share) * main.error, share * max(check.error, 0.5)),
        effective=1 / ((1 - share) ** 2 / main.effective + share**2 / check.effective),
        ln_ceiling=max(ln_z, (check if share > 0.5 else main).ln_ceiling),
        dives=main.dives + check.dives,
        climb=main.climb + ln_z - main.ln_z if share <= 0.5 else check.climb,
    )
