"""Enumeration, and the small random graphs that it checks."""

import itertools
import math

import numpy as np

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph


def enumerate_graph(graph):
    """ln Z and each variable's marginal (None when Z is 0), by visiting every assignment."""
    states = np.array(list(itertools.product(*map(range, graph.cardinalities))), dtype=np.int64)
    ln_weights = np.full(len(states), graph.ln_constant)
    for factor, kind in enumerate(graph.kinds):
        edges = slice(graph.scope_offsets[factor], graph.scope_offsets[factor + 1])
        values = states[:, graph.scope_variables[edges]]
        if kind == TABLE:
            ln_weights += graph.ln_table(factor)[tuple(values.T)]
        else:
            true_literals = (values != graph.negated[edges]).sum(axis=1)
            ln_weights[true_literals == 0 if kind == CLAUSE else true_literals % 2 == 0] = -math.inf
    ln_z = float(np.logaddexp.reduce(ln_weights))
    if ln_z == -math.inf:
        return ln_z, None
    shares = np.exp(ln_weights - ln_z)
    return ln_z, [np.bincount(states[:, v], shares, size) for v, size in enumerate(graph.cardinalities)]


def random_ln_table(rng, shape, zeros):
    return np.where(rng.random(shape) < zeros, -np.inf, rng.normal(size=shape))


def random_tables(rng, variables=6, factors=8, max_states=3, max_arity=3, zeros=0.0):
    """A graph of tables that usually has cycles."""
    sizes = rng.integers(2, max_states + 1, variables)
    scopes = [rng.choice(variables, rng.integers(1, max_arity + 1), replace=False) for _ in range(factors)]
    tables = [(scope, random_ln_table(rng, tuple(sizes[scope]), zeros)) for scope in scopes]
    return FactorGraph.from_tables(sizes, tables, log=True)


def tree_scopes(rng, variables, max_arity):
    """Each scope joins one variable that is already in the tree to new ones."""
    scopes, used = [], 1
    while used < variables:
        new = min(rng.integers(0, max_arity), variables - used)
        scopes.append(rng.permutation([rng.integers(used), *range(used, used + new)]))
        used += new
    return scopes


def random_tree(rng, variables=7, max_states=3, max_arity=3, zeros=0.0):
    sizes = rng.integers(2, max_states + 1, variables)
    scopes = tree_scopes(rng, variables, max_arity)
    tables = [(scope, random_ln_table(rng, tuple(sizes[scope]), zeros)) for scope in scopes]
    return FactorGraph.from_tables(sizes, tables, log=True)


def random_literals(rng, scope):
    return ((np.asarray(scope) + 1) * rng.choice([-1, 1], len(scope))).tolist()


def random_formula(rng, variables=8, clauses=10, xors=0, min_width=2, max_width=4, weighted=False):
    rows = [
        random_literals(rng, rng.choice(variables, rng.integers(min_width, max_width + 1), replace=False))
        for _ in range(clauses + xors)
    ]
    literals = [sign * v for v in range(1, variables + 1) for sign in (-1, 1)]
    weights = {literal: rng.uniform(0.1, 2.0) for literal in literals} if weighted else None
    return FactorGraph.from_clauses(rows[:clauses], variables, xors=rows[clauses:], weights=weights)
