"""Simplification that keeps a projected count: unit propagation, and the removal of hidden variables."""

import importlib.util
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.propagation import restart
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import TABLE, FactorGraph, offsets_of
from bpnn_lit.graph.simplify.formula import constant_graph

_PURE_ROUNDS = 12  # Each takes a pass over the formula, and later ones remove little.
_ELIMINATION_ROUNDS = 2  # The same goes for these.


class Reduction(NamedTuple):
    """A projection after `reduce_projection`.

    Attributes:
        formula: with the graph's projected count. It has no variables if that is known.
        kept: the graph's number for each of its variables; higher ones are the links of XORs.
        values: [variables] 1 or -1 for those that were fixed. The shown ones that are left over are free.
    """

    formula: FactorGraph
    kept: NDArray[np.int64]
    values: NDArray[np.int8]


def reduce_projection(graph: FactorGraph) -> Reduction:
    nothing = Reduction(
        constant_graph(-math.inf), np.zeros(0, np.int64), np.zeros(graph.num_variables, np.int8)
    )
    if graph.ln_constant == -math.inf or not np.diff(graph.scope_offsets)[graph.kinds != TABLE].all():
        return nothing
    clauses = Clauses.of(graph)
    solver = new_solver(clauses, learnt_room=0)
    restart(solver)
    if solver.is_refuted or clauses.ln_constant == -math.inf:
        return nothing
    assert clauses.shown is not None
    values, shown = solver.values[:-2].copy(), clauses.shown
    literals, owners = _without_pure(clauses, values)
    used = np.bincount(literals >> 1, minlength=clauses.num_variables) > 0
    ln_pairs, free = clauses.ln_weights.reshape(-1, 2), shown & ~used & (values[::2] == 0)
    ln_constant = clauses.ln_constant + clauses.ln_weights[values > 0].sum()
    ln_constant += np.logaddexp(*ln_pairs[free].T).sum()
    numbers, weighted = np.cumsum(used) - 1, used & ln_pairs.any(axis=1)
    formula = FactorGraph.from_literals(
        int(used.sum()),
        (numbers[literals >> 1] + 1) * (1 - 2 * (literals & 1)),
        offsets_of(np.unique(owners, return_counts=True)[1]),
        weighted_variables=numbers[weighted],
        ln_weights=ln_pairs[weighted, ::-1],
        shown=numbers[used & shown],
    )
    formula = replace(formula, ln_constant=float(ln_constant))
    return Reduction(formula, np.flatnonzero(used), values[: 2 * graph.num_variables : 2])


def without_hidden(formula: FactorGraph) -> FactorGraph:
    """A reduced projection after CaDiCaL's bounded variable elimination and blocked clause elimination.

    The shown variables are frozen, so the count stays. The variables are numbered anew.
    """
    if formula.shown is None or not formula.num_edges or importlib.util.find_spec("pysat") is None:
        return formula
    from pysat.process import Processor

    clauses, shown = Clauses.of(formula), (formula.shown + 1).tolist()
    with Processor(bootstrap_with=clauses.as_dimacs()) as processor:
        left = processor.process(
            _ELIMINATION_ROUNDS, block=True, probe=False, probehbr=False, vivify=False, freeze=shown
        )
    if not left.status:
        return constant_graph(-math.inf)
    weighted = np.flatnonzero(clauses.ln_weights.reshape(-1, 2).any(axis=1))
    smaller = FactorGraph.from_literals(
        clauses.num_variables,
        np.fromiter(itertools.chain.from_iterable(left.clauses), np.int32),
        offsets_of(np.fromiter(map(len, left.clauses), np.int64)),
        weighted_variables=weighted,
        ln_weights=clauses.ln_weights.reshape(-1, 2)[weighted, ::-1],
        shown=formula.shown,
    )
    return reduce_projection(replace(smaller, ln_constant=clauses.ln_constant)).formula


def _without_pure(clauses: Clauses, values: NDArray[np.int8]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The edges that are left. A hidden variable that occurs with one sign takes it, in `values`."""
    assert clauses.shown is not None
    literals, owners, hidden = clauses.literals, clauses.owners, np.repeat(~clauses.shown, 2)
    for remaining in reversed(range(_PURE_ROUNDS)):
        holds = np.bincount(owners[values[literals] > 0], minlength=len(clauses.widths)) > 0
        left = ~holds[owners] & (values[literals] == 0)
        literals, owners = literals[left], owners[left]
        occurs = np.bincount(literals, minlength=len(values)) > 0
        pure = np.flatnonzero(hidden & occurs & ~occurs.reshape(-1, 2)[:, ::-1].ravel())
        if not (remaining and len(pure)):
            break
        values[pure], values[pure ^ 1] = 1, -1
    return literals, owners
