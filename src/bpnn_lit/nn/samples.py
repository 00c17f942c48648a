"""Small graphs that bring out a model's faults, and isomorphic copies of any graph."""

import numpy as np

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph, offsets_of

_VARIABLES, _FACTORS = 7, 10  # Enough for cycles and for unequal degrees.


def sample_graphs(rng: np.random.Generator) -> list[FactorGraph]:
    """Tables with zeros and mixed cardinalities, two pairwise graphs, two CNFs, and a weighted one with XORs.

    Each has Z > 0, since the assignment of all zeros is left possible.
    """

    def scopes(widest: int) -> list[np.ndarray]:
        return [rng.choice(_VARIABLES, 1 + index % widest, replace=False) for index in range(_FACTORS)]

    def tables(most_states: int, widest: int, with_zeros: bool) -> FactorGraph:
        states = 2 + np.arange(_VARIABLES) % (most_states - 1)
        factors = [(scope.tolist(), rng.uniform(0.1, 2.0, states[scope])) for scope in scopes(widest)]
        for _, table in factors[::3] if with_zeros else ():
            table.flat[-1] = 0.0
        return FactorGraph.from_tables(states.tolist(), factors)

    def clauses() -> list[list[int]]:
        signs = [[-1, *rng.choice([-1, 1], 3)] for _ in range(_FACTORS)]
        return [
            ((scope + 1) * row[: len(scope)]).tolist() for scope, row in zip(scopes(4), signs, strict=True)
        ]

    return [
        tables(most_states=4, widest=3, with_zeros=True),
        *(tables(most_states=2, widest=2, with_zeros=zeros) for zeros in (False, True)),
        *(FactorGraph.from_clauses(clauses(), _VARIABLES) for _ in range(2)),
        FactorGraph.from_clauses(clauses(), _VARIABLES, xors=[[-1, 2, 3]], weights={4: 0.3, -5: 2.0}),
    ]


def isomorphic(graph: FactorGraph, rng: np.random.Generator, relabel_states: bool = False) -> FactorGraph:
    """The same graph with its variables, its factors, their axes and perhaps its states in a random order."""
    numbers, order = rng.permutation(graph.num_variables), rng.permutation(graph.num_factors)
    labels = [rng.permutation(size) if relabel_states else np.arange(size) for size in graph.cardinalities]
    flipped = np.array([label[0] != 0 for label in labels], dtype=bool)
    edges, tables = [], []
    for factor in order:
        scope = graph.scope(factor)
        axes = rng.permutation(len(scope))
        edges.append(graph.scope_offsets[factor] + axes)
        if graph.kinds[factor] == TABLE:
            table = graph.ln_table(factor)[np.ix_(*(labels[variable] for variable in scope))]
            tables.append(table.transpose(axes).ravel())
    edge_order, widths = np.concatenate([np.zeros(0, np.int64), *edges]), np.diff(graph.scope_offsets)[order]
    variables, is_literal = graph.scope_variables[edge_order], np.repeat(graph.kinds[order] != TABLE, widths)
    return FactorGraph(
        graph.cardinalities[np.argsort(numbers)],
        graph.kinds[order],
        offsets_of(widths),
        numbers[variables].astype(np.int32),
        graph.negated[edge_order] ^ (flipped[variables] & is_literal),
        offsets_of(np.diff(graph.table_offsets)[order]),
        np.concatenate([np.zeros(0), *tables]),
        graph.ln_constant,
    )
