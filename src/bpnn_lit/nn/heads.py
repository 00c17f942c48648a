"""BPNN-B: learned corrections to the Bethe formula, from the beliefs' trajectory. They start at zero."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.kernels.interface import OVERLAPS
from bpnn_lit.kernels.log_space import finite_part
from bpnn_lit.kernels.segments import sum_by_graph
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bethe import Beliefs, factor_ln_beliefs
from bpnn_lit.nn.mlp import Correction, table_mlps, table_sizes

# A correction is a sum over hundreds of nodes, so an optimiser's step must move each term very little.
NODE_SCALE = 0.1


class TableHead(nn.Module):
    """Σ_i MLP[(d_i − 1) b_i ln b_i] + Σ_a mean_σ MLP[σ(b_a ln f_a), σ(−b_a ln b_a)], over every layer.

    The mean is over all orderings σ of a factor's axes, or with `invariance=none` over the given one alone.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.steps = architecture.layers if architecture.fixed_depth else 1
        self.states = table_sizes(architecture)[1]
        self.variables = Correction(self.steps * self.states, architecture.head_hidden)
        self.factors = table_mlps(architecture, 2 * self.steps, architecture.head_hidden, per_entry=False)

    def forward(self, kernels: Kernels, batch: Batch, trajectory: Sequence[Beliefs]) -> Tensor:
        ln_beliefs = torch.stack([step.ln_variable_beliefs for step in trajectory])
        terms = ln_beliefs.exp() * finite_part(ln_beliefs)
        padded = [
            functional.pad(b.beliefs(terms), (0, 0, 0, self.states - b.states)) for b in batch.blocks.values()
        ]
        by_variable = self.variables(kernels, torch.cat(padded, -1).flatten(0, 1) * (batch.degrees - 1))
        messages = torch.stack([step.received for step in trajectory])
        by_factor = []
        for group in batch.groups:
            ln_belief = factor_ln_beliefs(batch, group, messages)
            belief = ln_belief.exp()
            energy, entropy = (
                belief * finite_part(group.tables(batch.ln_tables)),
                -belief * finite_part(ln_belief),
            )
            by_factor.append(self.factors[len(group.shape) - 1](torch.cat([energy, entropy])))
        return total_correction(batch, by_variable, torch.cat(by_factor))


class PooledHead(nn.Module):
    """An MLP on each edge's trajectory, summed into its factor and its variable, then an MLP on each.

    An edge's features do not depend on how axes are ordered or states labelled, and have closed forms, so
    a clause of any width costs its width and gets the same correction as its table.
    """

    MOST_STEPS = 5

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.steps = min(architecture.layers, self.MOST_STEPS) if architecture.fixed_depth else 1
        width = architecture.head_hidden
        self.edges = nn.Linear(self.steps * (len(OVERLAPS) + 1) + 2, width)
        self.variables = Correction(width, 2 * width)
        self.factors = Correction(width, 2 * width)

    def forward(
        self, kernels: Kernels, batch: Batch, trajectory: Sequence[Beliefs], bethe_terms: Sequence[Tensor]
    ) -> list[Tensor]:
        """Each variable's correction and each factor's. It only calls kernels, so that they can fuse it."""
        parts = []
        for step, terms in zip(trajectory, bethe_terms, strict=True):
            parts += [kernels.edge_features(batch, *step, labelled=False), terms]
        variables, factors = kernels.pool(batch, parts, self.edges.weight, self.edges.bias)
        return [self.variables(kernels, variables), self.factors(kernels, factors)]


def total_correction(batch: Batch, by_variable: Tensor, by_factor: Tensor) -> Tensor:
    # The Bethe term of a variable in no factor is exact.
    variable_part = sum_by_graph(batch, by_variable * (batch.degrees > 0), batch.variable_graph)
    return NODE_SCALE * (variable_part + sum_by_graph(batch, by_factor, batch.factor_graph))
