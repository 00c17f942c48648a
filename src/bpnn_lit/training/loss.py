"""The loss on a batch's errors in ln Z."""

import torch
from torch import Tensor
from torch.nn import functional

from bpnn_lit.training.settings import LossSettings


def losses(settings: LossSettings, errors: Tensor) -> Tensor:
    """[graphs]"""
    if settings.loss == "mse":
        return errors.square()
    return functional.huber_loss(
        errors, torch.zeros_like(errors), reduction="none", delta=settings.huber_delta
    )


def shrink_common_error(errors: Tensor, edges: list[int], weight: float) -> Tensor:
    """Scale by `weight` the part of a batch's errors that is proportional to the graphs' sizes.

    A correction that is summed over factors moves all graphs together in that direction. The loss is far
    steeper there than elsewhere, so left alone it drowns the rest of the gradient.
    """
    direction = functional.normalize(errors.new_tensor(edges), dim=0)
    return errors - (1 - weight) * direction * (direction @ errors)
