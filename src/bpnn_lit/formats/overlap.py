"""Finding the graphs that a dataset holds on both sides of a split."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph
from bpnn_lit.text import safe_terminal


def overlap_notes(entries: Iterable[tuple[str, str | None, FactorGraph]]) -> list[str]:
    """A note for each held-out (name, split, graph) that is also a training graph, under whatever name.

    Comments, compression and the order of clauses, literals or factors make no difference.
    """
    keyed = [(name, split, fingerprint(graph)) for name, split, graph in entries]
    trained = {key: name for name, split, key in keyed if split == "train"}
    return [
        safe_terminal(f"the same formula is in both train ({trained[key]}) and {split} ({name})")
        for name, split, key in keyed
        if split not in (None, "train") and key in trained
    ]


def _scramble(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(2):
        values = (values + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        values ^= values >> np.uint64(29)
    return values


def _run_sums(values: NDArray[np.uint64], offsets: NDArray[np.int64]) -> NDArray[np.uint64]:
    return np.diff(np.concatenate([np.zeros(1, np.uint64), values.cumsum()])[offsets])


def fingerprint(graph: FactorGraph) -> tuple[bytes, float, int]:
    """Sums of hashes, which ignore order wherever a place is not hashed in with the value."""
    arities, sizes = np.diff(graph.scope_offsets), np.diff(graph.table_offsets)
    axes = np.arange(graph.num_edges) - np.repeat(graph.scope_offsets[:-1], arities)
    roles = np.where(np.repeat(graph.kinds == TABLE, arities), axes, graph.negated)
    edges = _scramble((roles << 32 | graph.scope_variables).astype(np.uint64))
    places = np.arange(len(graph.ln_tables)) - np.repeat(graph.table_offsets[:-1], sizes)
    entries = _scramble(_scramble(graph.ln_tables.view(np.uint64)) + places.astype(np.uint64))
    factors = _run_sums(edges, graph.scope_offsets) + _run_sums(entries, graph.table_offsets) + graph.kinds
    return graph.cardinalities.tobytes(), graph.ln_constant, int(_scramble(factors).sum())
