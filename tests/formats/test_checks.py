"""Compiled code indexes a graph's arrays freely, so no inconsistent graph may come to exist."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bpnn_lit.errors import GraphError
from bpnn_lit.graph.factor_graph import FactorGraph


@pytest.fixture
def graph():
    return FactorGraph.from_clauses([[1, -2]], 3, xors=[[2, 3]], weights={3: 1.0, -3: 0.0})


@pytest.mark.parametrize(
    "change",
    [
        {"cardinalities": [2, 2]},
        {"cardinalities": [2, 3, 2]},
        {"cardinalities": [2, 2, 2, 0]},
        {"cardinalities": [[2, 2, 2]]},
        {"kinds": [1, 3, 0]},
        {"kinds": [1, 258, 0]},
        {"kinds": [0, 2, 0]},
        {"scope_offsets": [0, 6, 4, 5]},
        {"scope_offsets": [-1, 2, 4, 5]},
        {"scope_offsets": []},
        {"scope_variables": [0, -1, 1, 2, 2]},
        {"scope_variables": [0, 0, 1, 2, 2]},
        {"scope_variables": [0, 2**32 + 1, 1, 2, 2]},
        {"scope_variables": [0, 1.5, 1, 2, 2]},
        {"negated": [0, 1]},
        {"negated": [0, 1, 0, 0, 1]},
        {"table_offsets": [0, 2, 2, 2]},
        {"ln_tables": [0.0]},
        {"ln_tables": [0, math.nan]},
        {"ln_tables": [math.inf, 0]},
        {"ln_tables": ["0", "1"]},
        {"ln_constant": math.nan},
    ],
    ids=str,
)
def test_inconsistent_arrays_are_refused(graph, change):
    with pytest.raises(GraphError):
        replace(graph, **change)


@pytest.mark.parametrize(
    "build",
    [
        lambda: FactorGraph.from_clauses([[1, 0]]),
        lambda: FactorGraph.from_clauses([[3]], 2),
        lambda: FactorGraph.from_clauses([[-(2**31)]], 2),
        lambda: FactorGraph.from_clauses([[2**70]], 2),
        lambda: FactorGraph.from_clauses([1, 2], 2),
        lambda: FactorGraph.from_clauses([[1]], 1, weights={2: 0.5}),
        lambda: FactorGraph.from_clauses([[1]], 1, weights={1: -0.5}),
        lambda: FactorGraph.from_clauses([[1]], 1, weights={1: "heavy"}),
        lambda: FactorGraph.from_literals(2, [1, 2], [0, 3]),
        lambda: FactorGraph.from_tables([2], [([-1], [1, 1])]),
        lambda: FactorGraph.from_tables([2], [([0], [1, 1, 1])]),
        lambda: FactorGraph.from_tables([2], [([0], np.array([1j, 1]))]),
        lambda: FactorGraph.from_tables([2], []).condition({0: 2}),
        lambda: FactorGraph.from_tables([2], []).condition({-1: 0}),
    ],
)
def test_bad_arguments_are_refused(build):
    with pytest.raises(GraphError):
        build()


def test_checked_arrays_cannot_change_afterwards(graph):
    variables = graph.scope_variables.copy()
    built = replace(graph, scope_variables=variables)
    variables[0] = 10**6
    assert built.digest() == graph.digest()
    for array in (*built.arrays, *pickle.loads(pickle.dumps(built)).arrays):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_the_digest_that_label_caches_are_keyed_by_is_stable(graph):
    assert graph.digest() == "0551821b65bb614dffa47cec1db316479ba18a7c683e21c8aa93b20d95d4fdf6"
