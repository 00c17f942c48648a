"""Checks and normal forms for the arrays that a `FactorGraph` is built from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit.errors import GraphError
from bpnn_lit.jit import kernel

TABLE, CLAUSE, XOR = 0, 1, 2

# Sums of this many nats over any allowed number of factors stay finite in float32.
MAX_LN_POTENTIAL = 1e25

_FAULTS = (
    "has an unknown kind",
    "names a variable that does not exist",
    "names a variable twice",
    "is a clause or XOR over a variable that is not Boolean",
    "has a table whose size does not match its scope",
    "is a table with a negated variable",
)


def frozen_copy(name: str, values: Any, dtype: type) -> NDArray[Any]:
    """A read-only one-dimensional copy, refusing whatever a cast would change."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise GraphError(f"{name} must be a flat sequence of numbers") from error
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biuf"):
        raise GraphError(f"{name} must be a flat sequence of numbers that fit {np.dtype(dtype).name}")
    with np.errstate(invalid="ignore"):
        copy: NDArray[Any] = array.astype(dtype)
    if array.dtype != dtype and dtype is not np.float64 and (copy != array).any():
        raise GraphError(f"{name} holds {array[copy != array][0]}, which is not a valid {copy.dtype.name}")
    copy.flags.writeable = False
    return copy


def ln_of(potentials: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(potentials, dtype=np.float64)
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        raise GraphError(
            f"potentials and weights must be finite and not negative, but one is {values[bad][0]}; "
            "for tables of logarithms pass log=True"
        )
    with np.errstate(divide="ignore"):
        return np.log(values)


def check_structure(*parts: Any) -> None:
    """Raise unless the constructor's arguments (seven arrays and the constant) are consistent."""
    cardinalities, kinds, scope_offsets, variables, negated, table_offsets, ln_tables, ln_constant = parts
    if cardinalities.min(initial=1) < 1:
        raise GraphError(f"variable {cardinalities.argmin()} has {cardinalities.min()} states")
    _check_offsets("scope_offsets", scope_offsets, len(kinds), len(variables))
    _check_offsets("table_offsets", table_offsets, len(kinds), len(ln_tables))
    if len(negated) != len(variables):
        raise GraphError(f"negated has {len(negated)} values for {len(variables)} edges")
    for values in (ln_tables, np.array([ln_constant])):
        usable = (np.abs(values) <= MAX_LN_POTENTIAL) | (values == -np.inf)
        if not usable.all():
            raise GraphError(
                f"a log-potential is {values[~usable][0]}; it must be -inf or within ±{MAX_LN_POTENTIAL:g}"
            )
    factor, fault = _first_fault(cardinalities, kinds, scope_offsets, variables, negated, table_offsets)
    if factor >= 0:
        scope = variables[scope_offsets[factor] : scope_offsets[factor + 1]]
        raise GraphError(f"factor {factor}, over variables {scope[:20].tolist()}, {_FAULTS[fault]}")


def check_evidence(cardinalities: NDArray[Any], variables: NDArray[Any], states: NDArray[Any]) -> None:
    unknown = (variables < 0) | (variables >= len(cardinalities))
    if unknown.any():
        raise GraphError(f"evidence names variable {variables[unknown][0]} of {len(cardinalities)}")
    outside = (states < 0) | (states >= cardinalities[variables])
    if outside.any():
        raise GraphError(f"variable {variables[outside][0]} has no state {states[outside][0]}")


def normal_table(
    index: int, cardinalities: NDArray[Any], scope: Sequence[int], values: ArrayLike
) -> tuple[list[int], NDArray[np.float64]]:
    """A table's scope without repeats, and the table with one axis for each variable of that scope."""
    variables = frozen_copy(f"the scope of factor {index}", scope, np.int32).tolist()
    if any(not 0 <= variable < len(cardinalities) for variable in variables):
        raise GraphError(f"factor {index}, over variables {variables}, {_FAULTS[1]}")
    try:
        table = np.asarray(values, dtype=np.float64)
    except (ValueError, TypeError, RuntimeError) as error:
        raise GraphError(f"the table of factor {index} is not an array of numbers: {error}") from error
    shape = tuple(cardinalities[variables].tolist())
    if table.shape != shape:
        raise GraphError(f"the table of factor {index} has shape {table.shape}, but its scope needs {shape}")
    distinct = list(dict.fromkeys(variables))
    if len(distinct) < len(variables):
        table = np.einsum(table, [distinct.index(v) for v in variables], list(range(len(distinct))))
    return distinct, table


def normal_clauses(
    num_variables: int, literals: ArrayLike, offsets: ArrayLike, is_xor: ArrayLike | None
) -> tuple[NDArray[Any], ...]:
    """Kinds, scope offsets, variables and signs of DIMACS rows, with each variable at most once a row."""
    flat = frozen_copy("literals", literals, np.int32)
    starts = frozen_copy("offsets", offsets, np.int64)
    xor = frozen_copy(
        "is_xor", np.zeros(max(len(starts) - 1, 0), bool) if is_xor is None else is_xor, np.bool_
    )
    _check_offsets("offsets", starts, len(xor), len(flat))
    bad = (flat == 0) | (flat > num_variables) | (flat < -num_variables)
    if bad.any():
        raise GraphError(f"{flat[bad][0]} is not a literal of the variables 1 to {num_variables}")
    return _normal_clauses(num_variables, flat, starts, xor)


def _check_offsets(name: str, offsets: NDArray[Any], runs: int, total: int) -> None:
    if (
        len(offsets) != runs + 1
        or offsets[0] != 0
        or offsets[-1] != total
        or (offsets[1:] < offsets[:-1]).any()
    ):
        raise GraphError(f"{name} must rise from 0 to {total} in {runs + 1} values")


@kernel
def _first_fault(
    cardinalities: Any, kinds: Any, scope_offsets: Any, variables: Any, negated: Any, table_offsets: Any
) -> tuple[int, int]:
    seen_in = np.zeros(len(cardinalities), np.int64)
    for factor in range(len(kinds)):
        if kinds[factor] > XOR:
            return factor, 0
        entries = 1.0 if kinds[factor] == TABLE else 0.0  # A float cannot wrap around to a valid size.
        for edge in range(scope_offsets[factor], scope_offsets[factor + 1]):
            variable = variables[edge]
            if variable < 0 or variable >= len(cardinalities):
                return factor, 1
            if seen_in[variable] == factor + 1:
                return factor, 2
            seen_in[variable] = factor + 1
            if kinds[factor] != TABLE and cardinalities[variable] != 2:
                return factor, 3
            if kinds[factor] == TABLE and negated[edge]:
                return factor, 5
            entries *= cardinalities[variable]
        if entries != table_offsets[factor + 1] - table_offsets[factor]:
            return factor, 4
    return -1, 0


@kernel
def _normal_clauses(num_variables: int, literals: Any, offsets: Any, is_xor: Any) -> tuple[Any, ...]:
    kinds = np.empty(len(is_xor), np.uint8)
    starts = np.zeros(len(is_xor) + 1, np.int64)
    variables = np.empty(len(literals), np.int32)
    negated = np.empty(len(literals), np.bool_)
    # In a clause, bit 0 says that the positive literal was seen and bit 1 the negative; in an XOR, bit 0
    # says that the variable was seen an odd number of times.
    marks = np.zeros(num_variables, np.uint8)
    rows = end = 0
    for row in range(len(is_xor)):
        start, always_true = end, False
        for place in range(offsets[row], offsets[row + 1]):
            variable = abs(literals[place]) - 1
            if is_xor[row]:
                marks[variable] ^= 1
            else:
                marks[variable] |= 2 if literals[place] < 0 else 1
                always_true |= marks[variable] == 3
        flipped = False  # The parity of the negations on literals that are left out.
        for place in range(offsets[row], offsets[row + 1]):
            variable = abs(literals[place]) - 1
            if marks[variable]:
                marks[variable] = 0
                variables[end], negated[end] = variable, literals[place] < 0
                end += 1
            elif is_xor[row]:
                flipped ^= literals[place] < 0
        if flipped and end > start:
            negated[start] = not negated[start]
        if always_true or (flipped and end == start):
            end = start
        else:
            kinds[rows] = XOR if is_xor[row] else CLAUSE
            rows += 1
            starts[rows] = end
    return kinds[:rows], starts[: rows + 1], variables[:end], negated[:end]
