"""Naive mean field: coordinate ascent on E_q[ln f] + H(q) over product distributions q.

The value is a lower bound on ln Z at every step, converged or not.
"""

import functools
import math
import time

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph, offsets_of
from bpnn_lit.jit import kernel
from bpnn_lit.solvers.approximation import Approximation, deadline_after, iterate, per_variable
from bpnn_lit.solvers.child import SHARED_WORKERS
from bpnn_lit.solvers.formula import Formula
from bpnn_lit.solvers.sequential_bp import sequential_bp

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# The bound is -inf while q gives a zero any mass, so zeros start as these finite costs and harden.
_PENALTIES = tuple(2 ** (step / 2) for step in range(17))
_SWEEPS_PER_PENALTY = 10


def mean_field(
    graph: FactorGraph, timeout: float | None = None, *, max_sweeps: int = 1000, tolerance: float = 1e-7
) -> Approximation:
    """A lower bound on ln Z. At `timeout` seconds it returns the current one, as not converged.

    Where ascent cannot get clear of the zeros, a formula restarts from a SAT solver's solution, and a
    graph of tables raises `UnsupportedGraphError`.
    """
    graph.refuse_projection("mean field")
    deadline = deadline_after(timeout)
    state_offsets = offsets_of(graph.cardinalities)
    q = np.repeat(1 / graph.cardinalities, graph.cardinalities)
    edge_factors = np.repeat(np.arange(graph.num_factors), np.diff(graph.scope_offsets))
    by_variable = np.argsort(graph.scope_variables, kind="stable")
    degree_offsets = offsets_of(np.bincount(graph.scope_variables, minlength=graph.num_variables))
    structure = (*graph.arrays[1:], state_offsets)
    allowed = np.ones(len(q), np.bool_)
    sweep = functools.partial(_sweep, structure, q, allowed, edge_factors[by_variable], degree_offsets)

    def ascend() -> Approximation:
        converged, sweeps = iterate(functools.partial(sweep, math.inf), max_sweeps, tolerance, deadline)
        entropy = -np.sum(q[q > 0] * np.log(q[q > 0]))
        ln_z = float(graph.ln_constant + _expected_ln_weight(structure, q) + entropy)
        return Approximation(ln_z, per_variable(q.copy(), state_offsets), converged, sweeps)

    def anneal(start: Floats, penalties: tuple[float, ...]) -> Approximation:
        # Uniform q is a saddle point of any constraint that treats all states alike.
        q[:] = start * np.random.default_rng(0).uniform(0.9, 1.1, len(q))
        q[:] /= np.repeat(np.add.reduceat(q, state_offsets[:-1]), graph.cardinalities)
        for penalty in penalties:
            iterate(functools.partial(sweep, penalty), _SWEEPS_PER_PENALTY, tolerance, deadline)
        return ascend()

    if (graph.kinds != TABLE).any() or np.isneginf(graph.ln_tables).any():
        # Ascent moves one variable at a time, so it cannot follow a chain of implications. BP can.
        beliefs = sequential_bp(graph, timeout, max_sweeps=30).marginals
        if beliefs is None:
            return Approximation(-math.inf, None, True, 0)
        start = np.concatenate(beliefs)
        allowed &= start > 0
        tries = anneal(allowed.astype(float), _PENALTIES), anneal(start, _PENALTIES[8:])
        result = max(tries, key=lambda found: found.ln_z)
    else:
        result = ascend()
    if result.ln_z > -math.inf:
        return result
    if not graph.is_formula:
        raise UnsupportedGraphError("mean field found no product distribution that avoids this graph's zeros")
    formula = Formula.of(graph, "mean field", weighted=True)
    left = None if timeout is None else max(deadline - time.monotonic(), 0.1)
    if formula.is_trivial or (
        (solution := SHARED_WORKERS.run("solution", "mean field's SAT solver", left, *formula.rows)[0])
        is None
    ):
        return Approximation(-math.inf, None, True, result.sweeps)
    allowed[:] = True
    q.reshape(-1, 2)[formula.variables] = np.eye(2)[np.array(solution, np.int64)]
    return ascend()


@kernel
def _expectation(structure: tuple[NDArray, ...], q: Floats, factor: int) -> tuple[float, float]:
    """Under q, the mean of ln f over the factor's non-zero entries, and the mass on its zeros."""
    kinds, scope_offsets, variables, negated, table_offsets, ln_tables, state_offsets = structure
    first, last = scope_offsets[factor], scope_offsets[factor + 1]
    if kinds[factor] != TABLE:
        unmet, met = 1.0, 0.0
        for edge in range(first, last):
            start = state_offsets[variables[edge]]
            false, true = q[start + negated[edge]], q[start + 1 - negated[edge]]
            if kinds[factor] != CLAUSE:
                unmet, met = unmet * false + met * true, unmet * true + met * false
            elif (unmet := unmet * false) == 0:
                break
        return 0.0, unmet
    mean, on_zeros = 0.0, 0.0
    for entry in range(table_offsets[factor + 1] - table_offsets[factor]):
        mass, rest = 1.0, entry
        for edge in range(last - 1, first - 1, -1):
            start = state_offsets[variables[edge]]
            states = state_offsets[variables[edge] + 1] - start
            mass *= q[start + rest % states]
            rest //= states
        ln_value = ln_tables[table_offsets[factor] + entry]
        if ln_value == -math.inf:
            on_zeros += mass
        else:
            mean += mass * ln_value
    return mean, on_zeros


@kernel
def _expected_ln_weight(structure: tuple[NDArray, ...], q: Floats) -> float:
    total = 0.0
    for factor in range(len(structure[0])):
        mean, on_zeros = _expectation(structure, q, factor)
        total += -math.inf if on_zeros > 0 else mean
    return total


@kernel
def _sweep(
    structure: tuple[NDArray, ...],
    q: Floats,
    allowed: NDArray[np.bool_],
    factors: Integers,
    degree_offsets: Integers,
    penalty: float,
) -> float:
    """Set each variable's q in turn to its best given the others, with ln 0 taken as −penalty.

    An infinite penalty keeps only the states with the least mass on zeros.
    """
    state_offsets = structure[-1]
    change = 0.0
    before, scores, risks = np.empty(len(q)), np.empty(len(q)), np.empty(len(q))
    for variable in range(len(state_offsets) - 1):
        states = range(state_offsets[variable], state_offsets[variable + 1])
        for state in states:
            before[state], q[state] = q[state], 0.0
        least_risk = math.inf
        for state in states:
            q[state], scores[state], risks[state] = 1.0, 0.0, 0.0 if allowed[state] else math.inf
            for index in range(degree_offsets[variable], degree_offsets[variable + 1]):
                mean, on_zeros = _expectation(structure, q, factors[index])
                scores[state] += mean
                risks[state] += on_zeros
            q[state] = 0.0
            least_risk = min(least_risk, risks[state])
        best, total = -math.inf, 0.0
        for state in states:
            if risks[state] > least_risk:
                scores[state] -= penalty * (risks[state] - least_risk)
            best = max(best, scores[state])
        for state in states:
            q[state] = math.exp(scores[state] - best)
            total += q[state]
        for state in states:
            q[state] /= total
            change = max(change, abs(q[state] - before[state]))
    return change
