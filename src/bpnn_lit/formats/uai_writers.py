"""Recognising the UAI files of pgmpy and pyAgrum, which order a table's entries against the specification.

Each reads its own files back its own way, and nothing in the format says which order was meant.
"""

import re

import numpy as np

from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of

PGMPY = (
    "its BAYES tables sum to 1 over their first axis and not their last, as pgmpy writes them; they were "
    "read by the UAI specification, so the answer is not that network's. Save it as BIF instead"
)
PYAGRUM = (
    "has the comments of pyAgrum, which writes a table's axes in another order; they were read by the UAI "
    "specification, so the answer may not be that model's. Save a Bayesian network as BIF instead"
)

ROUNDING = 0.011  # How far from 1 a distribution may sum, as 0.33 0.33 0.33 does.
_EXACT_ENOUGH = 1e-6  # Tables are often written from float32.
_COUNT_COMMENT = re.compile(rb"#[ \t]*nbr[ \t]+(?:Nodes|Factors)", re.IGNORECASE)
_SCOPE_COMMENT = re.compile(rb"\d[ \t]++#")


def writer_notes(graph: FactorGraph, preamble: bytes, is_bayes: bool) -> tuple[str, ...]:
    """`preamble` is the file from its first word to its first table."""
    if graph.num_factors == 0 or np.diff(graph.scope_offsets).max() < 2:
        return ()
    if b"#" in preamble:
        names_scopes = is_bayes and len(_SCOPE_COMMENT.findall(preamble)) == graph.num_factors
        if names_scopes or _COUNT_COMMENT.search(preamble):
            return (PYAGRUM,)
    return (PGMPY,) if is_bayes and _has_children_slowest(graph) else ()


def _has_children_slowest(graph: FactorGraph) -> bool:
    """Whether the tables that are not distributions over their last variable all are with it moved first."""
    if not np.diff(graph.scope_offsets).all():
        return False
    child_states = graph.cardinalities[graph.scope_variables[graph.scope_offsets[1:] - 1]]
    rows = np.diff(graph.table_offsets) // child_states
    entries = np.exp(graph.ln_tables.clip(max=1))
    row_errors = np.abs(np.add.reduceat(entries, offsets_of(np.repeat(child_states, rows))[:-1]) - 1)
    errors = np.maximum.reduceat(row_errors, offsets_of(rows)[:-1])
    mended = False
    for factor in np.flatnonzero(errors > _EXACT_ENOUGH):
        table = entries[graph.table_offsets[factor] : graph.table_offsets[factor + 1]]
        moved = np.abs(table.reshape(child_states[factor], -1).sum(axis=0) - 1).max()
        if moved > ROUNDING:
            return False
        mended |= moved <= _EXACT_ENOUGH or errors[factor] > ROUNDING
    return mended
