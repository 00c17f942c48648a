"""Several graphs' arrays end to end, and their factors sorted by shape."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph, offsets_of


class Union(NamedTuple):
    """The graphs' arrays end to end, with variables renumbered to match."""

    cardinalities: NDArray[Any]
    kinds: NDArray[Any]
    scope_offsets: NDArray[Any]
    scope_variables: NDArray[Any]
    negated: NDArray[Any]
    table_offsets: NDArray[Any]
    ln_tables: NDArray[Any]
    variable_graph: NDArray[Any]
    factor_graph: NDArray[Any]


def union_of(graphs: Sequence[FactorGraph]) -> Union:
    def joined(name: str, shifts: Sequence[int] | None = None) -> NDArray[Any]:
        parts = [getattr(graph, name) for graph in graphs]
        if shifts is None:
            return np.concatenate(parts)
        if name.endswith("offsets"):
            parts = [part[:-1] for part in parts[:-1]] + parts[-1:]
        return np.concatenate([part + shift for part, shift in zip(parts, shifts, strict=False)])

    for graph in graphs:
        graph.refuse_projection("message passing")
    variables = [graph.num_variables for graph in graphs]
    index = np.arange(len(graphs), dtype=np.int32)
    return Union(
        joined("cardinalities"),
        joined("kinds"),
        joined("scope_offsets", offsets_of([graph.num_edges for graph in graphs]).tolist()),
        joined("scope_variables", offsets_of(variables).tolist()),
        joined("negated"),
        joined("table_offsets", offsets_of([len(graph.ln_tables) for graph in graphs]).tolist()),
        joined("ln_tables"),
        np.repeat(index, variables),
        np.repeat(index, [graph.num_factors for graph in graphs]),
    )


def equal_runs(keys: NDArray[Any]) -> list[NDArray[np.int64]]:
    """The indices of each distinct key, by rising key."""
    if not len(keys):
        return []
    if keys.min() == keys.max():
        return [np.arange(len(keys))]
    # A stable sort of 16-bit keys is a radix sort, so it takes linear time.
    order = np.argsort(keys.astype(np.uint16) if keys.max() < 2**16 else keys, kind="stable")
    ordered = keys[order]
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def factors_by_shape(union: Union, mixed: bool) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """The factors [factors] of each kind and shape, with their edges [arity, factors]."""
    arities = np.diff(union.scope_offsets)
    for factors in equal_runs(arities * 3 + union.kinds):
        edges = union.scope_offsets[factors] + np.arange(arities[factors[0]])[:, None]
        if not mixed or union.kinds[factors[0]] != TABLE:
            yield factors, edges
            continue
        shapes = np.zeros(len(factors), np.int64)
        for states in union.cardinalities[union.scope_variables[edges]]:
            shapes = np.unique(shapes * (int(states.max()) + 1) + states, return_inverse=True)[1]
        for same in equal_runs(shapes):
            yield factors[same], edges[:, same]
