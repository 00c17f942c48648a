"""Gradients for a run of compiled kernels, as one node of torch's graph.

On a small batch, a node of torch's own costs more than a kernel takes, and a `custom_op` more still.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bpnn_lit.errors import ConfigError

Kernel = Callable[..., Any]
_CONSTANT = -1


class Value:
    """A kernel's result. It has no arithmetic, which the tape would not see: only kernels can take it."""

    __slots__ = ("array", "slot")

    def __init__(self, array: NDArray[Any], slot: int) -> None:
        self.array, self.slot = array, slot


class _Step(NamedTuple):
    backward: Kernel
    arguments: tuple[Any, ...]  # Arrays, not saved tensors; nothing writes to messages in place.
    inputs: list[int]
    outputs: list[Value]


def array_of(tensor: Tensor) -> NDArray[Any]:
    array = tensor.numpy(force=True)
    return array if array.flags.c_contiguous else np.ascontiguousarray(array)


class Tape:
    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._tensors: dict[int, tuple[Tensor, Value]] = {}
        self._slots, self._recording = 0, torch.is_grad_enabled()

    def run(self, forward: Kernel, backward: Kernel, fixed: tuple[Any, ...], *inputs: Tensor | Value) -> Any:
        """forward(*fixed, *inputs), with gradients backward(*fixed, *inputs, *outputs, *their gradients)."""
        values = [given if isinstance(given, Value) else self._take(given) for given in inputs]
        arguments, slots = (*fixed, *[value.array for value in values]), [value.slot for value in values]
        result = forward(*arguments)
        arrays, needed = result if isinstance(result, tuple) else (result,), max(slots) != _CONSTANT
        outputs = [self._value(array, needed) for array in arrays]
        if needed:
            self._steps.append(_Step(backward, (*arguments, *arrays), slots, outputs))
        return tuple(outputs) if isinstance(result, tuple) else outputs[0]

    def release(self, results: Sequence[Tensor | Value]) -> list[Tensor]:
        """The results as tensors."""
        linked = {v.slot: v for v in results if isinstance(v, Value) and v.slot != _CONSTANT}
        tensors: dict[int, Tensor] = {}
        if linked:
            leaves = {
                value.slot: tensor for tensor, value in self._tensors.values() if value.slot != _CONSTANT
            }
            outputs = _Replay.apply((self._steps, list(leaves), list(linked.values())), *leaves.values())
            tensors = dict(zip(linked, outputs, strict=True))
        return [
            v
            if isinstance(v, Tensor)
            else torch.from_numpy(v.array)
            if v.slot == _CONSTANT
            else tensors[v.slot]
            for v in results
        ]

    def release_nested(self, results: Any) -> Any:
        """`release` for results within lists and tuples, which keep their form."""
        return _refilled(results, iter(self.release(list(_leaves(results)))))

    def _take(self, tensor: Tensor) -> Value:
        if id(tensor) not in self._tensors:
            value = self._value(array_of(tensor), self._recording and tensor.requires_grad)
            self._tensors[id(tensor)] = tensor, value
        return self._tensors[id(tensor)][1]

    def _value(self, array: NDArray[Any], needs_gradient: bool) -> Value:
        self._slots += 1
        return Value(array, self._slots if needs_gradient else _CONSTANT)


def _leaves(nested: Any) -> Iterator[Tensor | Value]:
    for item in nested:
        yield from _leaves(item) if isinstance(item, list | tuple) else (item,)


def _refilled(nested: Any, leaves: Iterator[Tensor]) -> Any:
    items = [_refilled(item, leaves) if isinstance(item, list | tuple) else next(leaves) for item in nested]
    return getattr(type(nested), "_make", type(nested))(items)


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, recorded: tuple[list[_Step], list[int], list[Value]], *leaves: Tensor) -> Any:
        ctx.recorded = recorded
        ctx.set_materialize_grads(False)
        return tuple(torch.from_numpy(value.array) for value in recorded[2])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> Any:
        if torch.is_grad_enabled():
            raise ConfigError("the compiled kernels have first derivatives only; use kernels=torch")
        steps, leaves, outputs = ctx.recorded
        flows = {v.slot: array_of(g) for v, g in zip(outputs, gradients, strict=True) if g is not None}
        for step in reversed(steps):
            if not any(value.slot in flows for value in step.outputs):
                continue
            after = [flows.pop(v.slot) if v.slot in flows else np.zeros_like(v.array) for v in step.outputs]
            for slot, flow in zip(step.inputs, step.backward(*step.arguments, *after), strict=True):
                if slot != _CONSTANT:
                    flows[slot] = np.add(flow, flows[slot], out=flow) if slot in flows else flow
        return None, *[torch.from_numpy(flows[slot]) if slot in flows else None for slot in leaves]
