"""One sweep of belief propagation, with the learned parts plugged in."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.kernels.interface import Iterated
from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.operators import BeliefMLP, LearnedDamping, MessageMLP

# The paper numbers the MLPs: "belief" is its LNE₂, "to_factor" its LNE₁ and LNE₄, and "to_variable" its LNE₃.
LEARNED_PARTS = {
    "bp": (),
    "bpnn_d": ("damping",),
    "bpnn_message": ("to_factor", "to_variable"),
    "bpnn_belief": ("to_factor", "belief"),
    "bpnn_mixed": ("damping", "to_factor", "to_variable", "belief"),
}

# How strongly a polarised start favours its state, in nats.
POLARISATION = 6.0


class State(NamedTuple):
    """The messages and variable beliefs after a sweep.

    `received` is what the factors were sent during the sweep, and `update` their answer, before damping.
    """

    to_factor: Tensor
    to_variable: Tensor
    ln_beliefs: Tensor
    received: Tensor
    update: Tensor


def initial_state(batch: Batch, favoured: int | None = None) -> State:
    """Uniform messages, except that variables may begin by telling their factors of a favoured state."""

    def spread(size: str, state: int | None = None) -> Tensor:
        parts = []
        for block in batch.blocks.values():
            scores = batch.ln_tables.new_zeros(block.states, 1)
            if state is not None:
                scores[state % block.states] = POLARISATION
            parts.append(scores.log_softmax(0).expand(-1, getattr(block, size)).flatten())
        return parts[0] if len(parts) == 1 else torch.cat([batch.ln_tables[:0], *parts])

    uniform = spread("edges")
    to_factor = uniform if favoured is None else spread("edges", favoured)
    return State(to_factor, uniform, spread("variables"), to_factor, uniform)


class Layer(nn.Module):
    """m̃_{a→i} = LSE_{x_a \\ x_i} (φ_a + LNE[Σ_{j≠i} LNE(m_{j→a})]),  m_{a→i} = m̃ + H(m_{a→i} − m̃),
    m̃_{i→a} = Σ_{c≠a} LNE(m_{c→i}),  m_{i→a} = m̃ + α (m_{i→a} − m̃).

    Parts that are not learned are the identity, and H is then multiplication by `damping`.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        parts = LEARNED_PARTS[architecture.name]
        self.architecture = architecture
        self.exclude_own = architecture.double_counting == "avoid"
        self.damping = LearnedDamping(architecture) if "damping" in parts else None
        self.to_factor = MessageMLP(architecture) if "to_factor" in parts else None
        self.to_variable = MessageMLP(architecture) if "to_variable" in parts else None
        self.belief = BeliefMLP(architecture) if "belief" in parts else None

    @property
    def is_all_kernels(self) -> bool:
        """Whether a sweep does nothing but call kernels, so that they can fuse it."""
        return self.exclude_own and self.belief is None and not (self.damping and self.damping.labelled)

    def forward(self, kernels: Kernels, batch: Batch, state: State, fixed_damping: bool = False) -> State:
        received, update = self.factor_step(kernels, batch, state.to_factor)
        if self.damping is None or fixed_damping:
            damping = batch.ln_tables.new_full((1,), self.architecture.damping)
        else:
            damping = self.damping(kernels, batch, state.to_variable, update, state.ln_beliefs)
        to_variable = kernels.damp(batch, state.to_variable, update, damping)
        to_factor, ln_beliefs = self.variable_step(
            kernels, batch, to_variable, state.to_factor, self.architecture.variable_damping
        )
        return State(to_factor, to_variable, ln_beliefs, received, update)

    def iterate(
        self, kernels: Kernels, batch: Batch, state: State, sweeps: int, tolerance: float | None = None
    ) -> Iterated | None:
        """Many sweeps at once, where nothing is learned, no gradient is wanted and the kernels can."""
        if LEARNED_PARTS[self.architecture.name] or not self.exclude_own or batch.ln_tables.requires_grad:
            return None
        dampings = self.architecture.damping, self.architecture.variable_damping
        return kernels.iterate(batch, (state.to_factor, state.to_variable), dampings, sweeps, tolerance)

    def factor_step(self, kernels: Kernels, batch: Batch, to_factor: Tensor) -> tuple[Tensor, Tensor]:
        received = to_factor if self.to_factor is None else self.to_factor(kernels, batch, to_factor)
        ln_tables = batch.ln_tables if self.belief is None else self.belief(kernels, batch, received)
        update = kernels.factor_to_variable(batch, received, ln_tables)
        return received, update if self.exclude_own else update + received

    def variable_step(
        self, kernels: Kernels, batch: Batch, to_variable: Tensor, previous: Tensor, damping: float
    ) -> tuple[Tensor, Tensor]:
        received = to_variable if self.to_variable is None else self.to_variable(kernels, batch, to_variable)
        return kernels.variable_to_factor(batch, received, previous, damping, self.exclude_own)

    def settle(self, kernels: Kernels, batch: Batch, to_factor: Tensor, to_variable: Tensor) -> State:
        """The state that `to_variable` implies, free of the lag that damping leaves in `to_factor`."""
        to_factor, ln_beliefs = self.variable_step(
            kernels, batch, to_variable, torch.zeros_like(to_factor), 0.0
        )
        return State(to_factor, to_variable, ln_beliefs, *self.factor_step(kernels, batch, to_factor))

    def plain_update(self, kernels: Kernels, batch: Batch, state: State) -> Tensor:
        """The update that the graph's own factors give, which is what the Bethe formula needs."""
        if self.belief is None and self.exclude_own:
            return state.update
        return kernels.factor_to_variable(batch, state.received, batch.ln_tables)
