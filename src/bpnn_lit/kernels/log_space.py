"""Arithmetic on logarithms whose gradients stay finite at -inf, unlike torch's own."""

import math

import torch
from torch import Tensor

from bpnn_lit.kernels.interface import LN_FLOOR


def finite_part(ln_values: Tensor) -> Tensor:
    """0 in place of -inf, so that 0 · ln 0 = 0."""
    return ln_values.masked_fill(ln_values == -math.inf, 0.0)


def logsumexp(ln_values: Tensor, dim: int | tuple[int, ...], keepdim: bool = False) -> Tensor:
    largest = ln_values.detach().amax(dim, keepdim=True)
    empty = largest == -math.inf
    total = (ln_values - largest.masked_fill(empty, 0.0)).exp().sum(dim, keepdim=True)
    result = total.masked_fill(empty, 1.0).log() + largest
    return result if keepdim else result.squeeze(dim)


def logaddexp(left: Tensor, right: Tensor) -> Tensor:
    return logsumexp(torch.stack([left, right]), 0)


def normalize(ln_values: Tensor, dim: int | tuple[int, ...] = 0) -> Tensor:
    # Shifting first keeps the normaliser from being rounded away beside large values.
    shifted = ln_values - finite_part(ln_values.detach().amax(dim, keepdim=True))
    result = (shifted - finite_part(logsumexp(shifted, dim, keepdim=True))).clamp(min=LN_FLOOR)
    return result.masked_fill(ln_values == -math.inf, -math.inf)
