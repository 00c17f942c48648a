"""A BPNN of any layers, whose messages steer the counter's samplers in the place of plain BP's.

On a formula the proposal reads them, and the stages that run BP start from them. On tables they shift the
mini-buckets' costs. No use can bias an estimate. Counting imports this, and so torch, only for a model that
has such a BPNN.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpnn_lit.errors import ConfigError, FormatError, UnsupportedGraphError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph, offsets_of
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bpnn import BPNN
from bpnn_lit.nn.registry import model_class
from bpnn_lit.nn.storage import rebuilt_model, restored_model

_FAINTEST = -30.0  # In nats. It stands for a message of 0, as it does in the proposal's plain BP.


def has_messages(architecture: Architecture) -> bool:
    return model_class(architecture) is BPNN


def for_steering(architecture: Architecture) -> Architecture:
    """Only its layers are used, from one start, to a fixed depth, and on the sampler's own clauses."""
    return replace(
        architecture, head="bethe", starts="uniform", converge=False, min_layers=None, merge_clauses=False
    )


def untrained_bpnn(architecture: Mapping[str, Any] | None) -> BPNN | None:
    """Of an architecture that a checkpoint claims, if it does."""
    return _checked(rebuilt_model(Architecture.from_dict(architecture))) if architecture else None


def stored_bpnn(bpnn: BPNN) -> dict[str, Any]:
    weights = {name: weight.numpy(force=True).copy() for name, weight in bpnn.state_dict().items()}
    return {"architecture": bpnn.architecture.to_dict(), "weights": weights}


def restored_bpnn(section: Any) -> BPNN:
    """The reverse of `stored_bpnn`."""
    parts = [section.get(key) for key in ("architecture", "weights")] if isinstance(section, dict) else [None]
    try:
        if not all(isinstance(part, dict) for part in parts):
            raise ConfigError("it lacks an architecture or weights")
        if not all(isinstance(weight, np.ndarray) for weight in section["weights"].values()):
            raise ConfigError("its weights are not arrays")
        return _checked(restored_model(Architecture.from_dict(section["architecture"]), section["weights"]))
    except FormatError:
        raise
    except (ValueError, TypeError) as error:
        raise FormatError(f"the model's steering BPNN is damaged: {error}") from None


def _checked(model: Any) -> BPNN:
    if not isinstance(model, BPNN):
        raise ConfigError(f"{model.architecture.name} has no messages to steer with")
    return model


def graph_of(clauses: Clauses) -> FactorGraph:
    """Its first edges are those of `clauses`, in their order."""
    ln_pairs = clauses.ln_weights.reshape(-1, 2)[:, ::-1]
    weighted = np.flatnonzero(ln_pairs[:, 0] != ln_pairs[:, 1])
    kinds = np.repeat([CLAUSE, TABLE], [len(clauses.widths), len(weighted)])
    return FactorGraph(
        np.full(clauses.num_variables, 2, np.int32),
        kinds.astype(np.uint8),
        offsets_of(np.append(clauses.widths, np.ones_like(weighted))),
        np.append(clauses.literals >> 1, weighted).astype(np.int32),
        np.append(clauses.literals & 1, np.zeros_like(weighted)).astype(np.bool_),
        offsets_of(2 * (kinds == TABLE)),
        ln_pairs[weighted].ravel(),
    )


def clause_beliefs(bpnn: BPNN, batch: Batch, edges: int) -> tuple[Tensor, Tensor]:
    """For a `graph_of`: [variables] log-odds, and [edges] a clause's message against a literal failing."""
    state, block = bpnn.last_state(batch), batch.blocks[2]
    beliefs, messages = _finite(block.beliefs(state.ln_beliefs)), _finite(block.messages(state.to_variable))
    against = (messages[0] - messages[1]) * (1 - 2 * batch.negated.to(messages.dtype))
    return beliefs[1] - beliefs[0], against[np.argsort(batch.edge_source)[:edges]].clamp(max=0)


def shifted_tables(bpnn: BPNN | None, trust: Tensor | float, graph: FactorGraph) -> Tensor:
    """Other `ln_tables` that give each assignment of a graph of tables the same weight, in float64.

    They are its own if there is no BPNN, or if that cannot run on it.
    """
    ln_tables = torch.tensor(graph.ln_tables)
    try:
        return ln_tables + trust * _cost_shifts(bpnn, bpnn.collate([graph])) if bpnn else ln_tables
    except UnsupportedGraphError:
        return ln_tables


def _cost_shifts(bpnn: BPNN, batch: Batch) -> Tensor:
    """Each table hands its message to each of its variables, which shares them all out again evenly."""
    messages, parts = _finite(bpnn.last_state(batch).to_variable).double(), []
    for block in batch.blocks.values():
        sent, variables = block.messages(messages), batch.edge_variable[block.edge_slice].long()
        totals = sent.new_zeros(block.states, batch.num_variables).index_add(1, variables, sent)
        parts.append((totals.index_select(1, variables) / batch.degrees[variables] - sent).flatten())
    by_edge = torch.cat(parts)
    entries = [torch.stack(torch.broadcast_tensors(*batch.incoming(by_edge, each))) for each in batch.groups]
    shifts = by_edge.new_zeros(len(batch.graphs[0].ln_tables))
    places = torch.from_numpy(batch.entry_source)
    return shifts.index_copy(0, places, torch.cat([each.sum(0).flatten() for each in entries]))


def _finite(ln_values: Tensor) -> Tensor:
    return ln_values.nan_to_num(0.0).clamp(_FAINTEST, 0.0)
