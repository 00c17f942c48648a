"""The processor's own bit counts, for kernels."""

from typing import Any

import numpy as np
from numba import types

from bpnn_lit.graph.simplify.compiled import intrinsic


@intrinsic
def population(typing_context: Any, word: Any) -> Any:
    """How many bits of a 64-bit word are set."""
    return types.int64(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a 64-bit word that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return types.int64(word), generate


population.in_python = lambda word: int(np.uint64(word)).bit_count()
lowest_bit.in_python = lambda word: (int(word) & -int(word)).bit_length() - 1
