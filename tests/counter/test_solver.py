"""The SAT solver on its own, against CaDiCaL."""

import numba
import numpy as np
import pytest
from formulas import satisfies

from bpnn_lit.counter.cdcl.propagation import restart
from bpnn_lit.counter.cdcl.search import SATISFIED, search
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.graph.clauses import Clauses

Cadical = pytest.importorskip("pysat.solvers").Cadical195


@numba.njit(_nrt=False)
def solve(solver):
    restart(solver)
    return search(solver, np.inf)


@pytest.mark.parametrize(("room", "slack"), [(100_000, 2), (3_000, 4)])
def test_it_agrees_with_cadical_in_about_as_many_conflicts(room, slack):
    rng, outcomes, ours, theirs = np.random.default_rng(0), set(), 0, 0
    for _ in range(16):
        clauses = Clauses.of(random_ksat(rng, 150, 4.26))
        solver = new_solver(clauses, room)
        is_satisfied = solve(solver) == SATISFIED
        with Cadical(bootstrap_with=clauses.as_dimacs()) as peer:
            assert is_satisfied == peer.solve() and not solver.has_overflowed
            ours, theirs = ours + solver.states["conflicts"][0], theirs + peer.accum_stats()["conflicts"]
        assert not is_satisfied or satisfies(clauses, solver.values[None, :-2:2]).all()
        outcomes.add(is_satisfied)
        variables, heaped = solver.variables, solver.states["heaped"][0]
        assert (variables["place"][solver.heap] == np.arange(len(variables))).all()
        activities = variables["activity"][solver.heap]
        assert (activities[1:heaped] <= activities[np.arange(heaped - 1) // 2]).all()
    assert len(outcomes) == 2 and ours < slack * theirs
