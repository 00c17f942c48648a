"""From the beliefs' trajectory to ln Z: the Bethe formula, plus a head's correction.

It comes in two halves, since the first only calls kernels and so can be fused with the sweeps before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from bpnn_lit.graph.batch import Batch
from bpnn_lit.kernels import Kernels
from bpnn_lit.nn.bethe import Beliefs
from bpnn_lit.nn.heads import PooledHead, TableHead, total_correction
from bpnn_lit.nn.outside import OutsideHead

Head = PooledHead | TableHead | OutsideHead


class Terms(NamedTuple):
    """The Bethe sum [graphs], a pooled head's corrections, and the trajectory for another head to read."""

    bethe: Tensor
    corrections: Sequence[Tensor] = ()
    unread: Sequence[Beliefs] = ()


def kernel_terms(kernels: Kernels, batch: Batch, head: Head | None, trajectory: Sequence[Beliefs]) -> Terms:
    head = head if batch.groups else None

    def work(inner: Kernels) -> Terms:
        steps = trajectory if isinstance(head, PooledHead) else trajectory[-1:]
        terms = [inner.bethe_terms(batch, step.received, step.update) for step in steps]
        bethe = inner.bethe_sum(batch, terms[-1], steps[-1].ln_variable_beliefs)
        if isinstance(head, PooledHead):
            return Terms(bethe, corrections=head(inner, batch, steps, terms))
        return Terms(bethe, unread=() if head is None else trajectory)

    return kernels.fused(work)


def read_out(kernels: Kernels, batch: Batch, head: Head | None, terms: Terms) -> Tensor:
    """[graphs] ln Z."""
    ln_z = batch.ln_constant + terms.bethe
    if head is not None and terms.unread:
        return ln_z + head(kernels, batch, terms.unread)
    return ln_z + total_correction(batch, *terms.corrections) if terms.corrections else ln_z
