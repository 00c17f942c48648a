"""The beliefs that the Bethe formula and the heads read."""

from typing import NamedTuple

from torch import Tensor

from bpnn_lit.graph.batch import Batch, Group
from bpnn_lit.kernels.log_space import normalize


class Beliefs(NamedTuple):
    """What a head sees of one sweep. The messages into the factors stand for the factor beliefs."""

    received: Tensor
    update: Tensor
    ln_variable_beliefs: Tensor


def factor_ln_beliefs(batch: Batch, group: Group, messages: Tensor) -> Tensor:
    """ln b_a = φ_a + Σ_i m_{i→a} − ln z_a, as [..., *shape, factors] from messages [..., all]."""
    joint = sum(batch.incoming(messages, group), group.tables(batch.ln_tables))
    return normalize(joint.flatten(-len(group.shape) - 1, -2), -2).view_as(joint)
