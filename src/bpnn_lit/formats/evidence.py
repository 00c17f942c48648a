"""UAI evidence: `k variable state ...`, in the older layout after a count of samples."""

import os
import re

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.formats.compression import COMPRESSORS
from bpnn_lit.formats.source import StrPath, Text
from bpnn_lit.formats.tokens import Tokens, expected
from bpnn_lit.graph.factor_graph import FactorGraph

LEFT_OVER = "its evidence states 0 observations and then lists a pair, as Merlin's may; nothing is observed"

_LINE = re.compile(rb"^[ \t]*+(\+?\d[^#\n]*+)", re.MULTILINE)


def find_beside(model: StrPath) -> str | None:
    """MODEL.evid, where either file may also carry the suffix of its compression."""
    name = os.fspath(model)
    stem, suffix = os.path.splitext(name)
    stems = (name, stem) if suffix.lower() in COMPRESSORS else (name,)
    names = (
        stem + ending + packed
        for stem in stems
        for ending in (".evid", ".EVID")
        for packed in ("", *COMPRESSORS)
    )
    # A broken link counts as found: it should be an error, not an answer without the evidence.
    return next(filter(os.path.lexists, names), None)


def parse(text: Text, graph: FactorGraph) -> tuple[dict[int, int], tuple[str, ...]]:
    """The state of each observed variable of `graph`, and the notes."""
    tokens = Tokens(text)
    numbers = tokens.wholes_up_to(2 * limits.get("variables") + 3)
    if tokens.position < len(text.content):
        raise expected(text, tokens.position, "a whole number of the evidence")
    if len(numbers) == 3 and numbers[0] == 0:
        return {}, (LEFT_OVER,)
    if _has_several_samples(text, numbers):
        raise text.error(
            0, f"there are {numbers[0]} samples, one a line; more than one sample is not supported"
        )
    first_pair = _first_pair(text, numbers)
    variables, states = numbers[first_pair::2], numbers[first_pair + 1 :: 2]

    def refuse(wrong: NDArray[np.bool_], cause: str) -> None:
        if wrong.any():
            pair, place = int(wrong.argmax()), Tokens(text)
            place.wholes_up_to(first_pair + 2 * pair + 1)
            raise text.error(place.position, cause.format(variable=variables[pair], state=states[pair]))

    refuse(variables >= graph.num_variables, "the model has no variable {variable}; they are numbered from 0")
    refuse(states >= graph.cardinalities[variables], "variable {variable} has no state {state}")
    observed = np.empty(graph.num_variables, np.int64)
    observed[variables] = states
    refuse(observed[variables] != states, "variable {variable} is observed in two different states")
    return dict(zip(variables.tolist(), states.tolist(), strict=True)), ()


def _has_several_samples(text: Text, numbers: NDArray[np.int64]) -> bool:
    """Whether a count stands alone above that many lines that are each a whole record.

    The same numbers may also fit one record, which only the line breaks rule out.
    """
    lengths = np.array([len(line.split()) for line in _LINE.findall(text.content)], np.int64)
    if len(lengths) < 3 or lengths[0] != 1 or numbers[0] != len(lengths) - 1 or lengths.sum() != len(numbers):
        return False
    return bool((numbers[lengths.cumsum()[:-1]] == (lengths[1:] - 1) / 2).all())


def _first_pair(text: Text, numbers: NDArray[np.int64]) -> int:
    counts = numbers[:2].tolist()
    if not counts or len(numbers) == 1 + 2 * counts[0]:
        return 1
    if counts[0] == 1 and len(counts) == 2 and len(numbers) == 2 + 2 * counts[1]:
        return 2
    raise text.error(
        0,
        f"these {len(numbers)} numbers are neither 'k' and k pairs of variable and state, nor '1 k' and "
        "k pairs; evidence with more than one sample is not supported",
    )
