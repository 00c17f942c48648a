"""The learned parts that plug into a BP sweep. Each starts out leaving BP as it is."""

import math

import torch
from torch import Tensor, nn

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.kernels.interface import NUM_FEATURES, OVERLAPS
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.bethe import factor_ln_beliefs
from bpnn_lit.nn.mlp import Correction, table_mlps, table_sizes


class LearnedDamping(nn.Module):
    """BPNN-D's operator H(x) = a · x, with one a < 1 per message; this module gives a, [edges].

    As a is never 1, H(x) = x only at 0, so the fixed points are BP's whatever the weights. Negative values
    over-relax. Except under `invariance=pooled`, a may depend on which state a message favours.
    """

    LONGEST_STEP = 3.0  # 1 − a lies between the shortest step and this much more.
    SMALL_MOVE = 0.01  # The change in probability at which a message's direction shows.

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.labelled = architecture.invariance != "pooled"
        self.mlp = Correction(NUM_FEATURES + 1 if self.labelled else len(OVERLAPS), architecture.hidden)
        step = 1 - architecture.damping
        self.shortest_step = step / 25
        self.start = -math.log(self.LONGEST_STEP / (step - self.shortest_step) - 1)

    def forward(
        self, kernels: Kernels, batch: Batch, previous: Tensor, update: Tensor, ln_beliefs: Tensor
    ) -> Tensor:
        features = kernels.edge_features(batch, previous, update, ln_beliefs, self.labelled)
        if self.labelled:
            direction = ((features[-2] - features[-3]) / self.SMALL_MOVE).tanh()
            features = torch.cat([features, direction[None]])
        return self.mlp(kernels, features, (self.start, 1 - self.shortest_step, self.LONGEST_STEP))


class MessageMLP(nn.Module):
    """LNE(m) = ln MLP(e^m) with MLP(p)_s = p_s · exp(g_s(p_s)), which is positive and keeps zeros.

    Under `invariance=pooled` all states share one g.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        shape = (
            1 if architecture.invariance == "pooled" else table_sizes(architecture)[1],
            architecture.hidden,
        )
        self.weights = nn.Parameter(torch.zeros(3, *shape))
        if not self.weights.is_meta:  # Arithmetic there would import torch's compiler, which takes seconds.
            slopes = 4.0 * (torch.rand(shape) - 0.5).sign()
            bends = torch.rand(shape)  # Each unit bends inside [0, 1], where its input lies.
            self.weights.data[:2] = torch.stack([slopes, -slopes * bends])

    def forward(self, kernels: Kernels, batch: Batch, messages: Tensor) -> Tensor:
        return kernels.reweight(batch, messages, self.weights)


class BeliefMLP(nn.Module):
    """LNE on a factor's summed belief: ln b_a + g(b_a). Gives the tables φ_a + g(b_a), to that effect.

    Under `invariance=pooled`, g sees one entry at a time, with its potential and the belief's Σ b².
    """

    WIDEST_CLAUSE = 8  # Under `pooled`, wider clauses and XORs keep their closed form and get plain BP.

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        pooled = architecture.invariance == "pooled"
        self.by_entry = Correction(3, architecture.hidden) if pooled else None
        self.by_arity = (
            nn.ModuleList() if pooled else table_mlps(architecture, 1, architecture.hidden, per_entry=True)
        )

    def forward(self, kernels: Kernels, batch: Batch, messages: Tensor) -> Tensor:
        changes = [batch.ln_tables.new_zeros(0)]
        for group in batch.table_groups:
            belief = factor_ln_beliefs(batch, group, messages).exp()
            if self.by_entry is None:
                changes.append(self.by_arity[len(group.shape) - 1](belief[None]).flatten())
            else:
                focus = belief.square().flatten(0, -2).sum(0).expand_as(belief)
                inputs = torch.stack([belief, group.tables(batch.ln_tables).exp(), focus])
                changes.append(self.by_entry(kernels, inputs.flatten(1)))
        return batch.ln_tables + torch.cat(changes)
