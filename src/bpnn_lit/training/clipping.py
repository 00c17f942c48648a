"""Gradient clipping, in fewer operations than torch's own takes for many small weights."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor


def clip_gradients(weights: Iterable[Tensor], largest_norm: float | None) -> bool:
    """Returns whether the gradients are finite. If not, they are left as they are."""
    gradients = [gradient for weight in weights if (gradient := weight.grad) is not None]
    if not gradients:
        return True
    norm = torch.linalg.vector_norm(torch.cat([gradient.flatten() for gradient in gradients]).double()).item()
    if largest_norm and largest_norm < norm < math.inf:
        torch._foreach_mul_(gradients, largest_norm / norm)
    return math.isfinite(norm)
