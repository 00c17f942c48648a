"""Checks and normal forms for the arrays that a `FactorGraph` is built from."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit import limits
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
    if type(values) is np.ndarray and values.dtype == dtype and values.ndim == 1:
        return _frozen(values.copy())
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise GraphError(f"{name} must be a flat sequence of numbers") from error
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biuf"):
        raise GraphError(f"{name} must be a flat sequence of numbers that fit {np.dtype(dtype).name}")
    if dtype is np.float64 or not array.size:
        return _frozen(array.astype(dtype))
    with np.errstate(invalid="ignore"):
        copy: NDArray[Any] = array.astype(dtype)
    if (copy != array).any():
        raise GraphError(f"{name} holds {array[copy != array][0]}, which is not a valid {copy.dtype.name}")
    return _frozen(copy)


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array


def real_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(array := np.asarray(values)):
            raise TypeError("it is complex")
        return array.astype(np.float64, copy=False)
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise GraphError(f"{name} is not an array of real numbers: {error}") from error


def ln_of(potentials: ArrayLike) -> NDArray[np.float64]:
    values = real_array("a table or weight", potentials)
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
    states, stateless, bad_entry = _survey(cardinalities, ln_tables)
    limits.check("states", states)
    if stateless >= 0:
        raise GraphError(f"variable {stateless} has {cardinalities[stateless]} states")
    _check_offsets("scope_offsets", scope_offsets, len(kinds), len(variables))
    _check_offsets("table_offsets", table_offsets, len(kinds), len(ln_tables))
    if len(negated) != len(variables):
        raise GraphError(f"negated has {len(negated)} values for {len(variables)} edges")
    suspect = ln_tables[bad_entry] if bad_entry >= 0 else ln_constant
    if not (abs(suspect) <= MAX_LN_POTENTIAL or suspect == -np.inf):
        raise GraphError(f"a log-potential is {suspect}; it must be -inf or within ±{MAX_LN_POTENTIAL:g}")
    seen_in = np.zeros(len(cardinalities), np.int32)
    factor, fault = _first_fault(
        cardinalities, kinds, scope_offsets, variables, negated, table_offsets, seen_in
    )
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


def normal_shown(num_variables: int, shown: ArrayLike) -> NDArray[np.int32] | None:
    """The variables of a projection in rising order, or None if they are all there."""
    variables = np.unique(frozen_copy("shown", shown, np.int32))
    if (unknown := (variables < 0) | (variables >= num_variables)).any():
        raise GraphError(f"shown names variable {variables[unknown][0]} of {num_variables}")
    return None if len(variables) == num_variables else _frozen(variables)


def normal_table(
    index: int, cardinalities: NDArray[Any], scope: Sequence[int], values: ArrayLike
) -> tuple[list[int], NDArray[np.float64]]:
    """A table's scope without repeats, and the table with one axis for each variable of that scope."""
    variables = frozen_copy(f"the scope of factor {index}", scope, np.int32).tolist()
    if any(not 0 <= variable < len(cardinalities) for variable in variables):
        raise GraphError(f"factor {index}, over variables {variables}, {_FAULTS[1]}")
    shape = tuple(cardinalities[variables].tolist())
    limits.check("table_entries", math.prod(shape))
    table = real_array(f"the table of factor {index}", values)
    if table.shape != shape:
        raise GraphError(f"the table of factor {index} has shape {table.shape}, but its scope needs {shape}")
    distinct = list(dict.fromkeys(variables))
    if len(distinct) < len(variables):
        axes = np.indices(cardinalities[distinct].tolist(), sparse=True)
        table = table[tuple(axes[distinct.index(variable)] for variable in variables)]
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
    kinds, ends = np.empty(len(xor), np.uint8), np.zeros(len(xor) + 1, np.int64)
    variables, negated = np.empty(len(flat), np.int32), np.empty(len(flat), np.bool_)
    marks = np.zeros(num_variables, np.uint8)
    rows, end = _normal_clauses(flat, starts, xor, marks, kinds, ends, variables, negated)
    if rows < 0:
        raise GraphError(f"{flat[end]} is not a literal of the variables 1 to {num_variables}")
    return kinds[:rows], ends[: rows + 1], variables[:end], negated[:end]


def _check_offsets(name: str, offsets: NDArray[Any], runs: int, total: int) -> None:
    if len(offsets) != runs + 1 or not _rises_to(offsets, total):
        raise GraphError(f"{name} must rise from 0 to {total} in {runs + 1} values")


# These checks are compiled because a dozen small numpy calls would cost more than reading a typical file.
@kernel(allocates=False)
def _rises_to(offsets: Any, total: int) -> bool:
    rises = offsets[0] == 0 and offsets[len(offsets) - 1] == total
    for run in range(len(offsets) - 1):
        rises &= offsets[run] <= offsets[run + 1]
    return bool(rises)


@kernel(allocates=False)
def _survey(cardinalities: Any, ln_tables: Any) -> tuple[int, int, int]:
    """The number of states, a variable that has none, and an unusable table entry; -1 for none."""
    states, stateless, bad_entry = 0, -1, -1
    for variable in range(len(cardinalities)):
        states += np.int64(cardinalities[variable])  # type: ignore[assignment]
        if cardinalities[variable] < 1:
            stateless = variable
    for entry in range(len(ln_tables)):
        if not (abs(ln_tables[entry]) <= MAX_LN_POTENTIAL or ln_tables[entry] == -np.inf):
            bad_entry = entry
    return states, stateless, bad_entry


@kernel(allocates=False)
def _first_fault(
    cardinalities: Any,
    kinds: Any,
    scope_offsets: Any,
    variables: Any,
    negated: Any,
    table_offsets: Any,
    seen_in: Any,
) -> tuple[int, int]:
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


@kernel(allocates=False)
def _normal_clauses(
    literals: Any,
    offsets: Any,
    is_xor: Any,
    marks: Any,
    kinds: Any,
    starts: Any,
    variables: Any,
    negated: Any,
) -> tuple[int, int]:
    """Fill the last four arrays and return their rows and edges, or -1 and the place of a bad literal.

    In a clause, bit 0 of a variable's mark says that the positive literal was seen and bit 1 the negative;
    in an XOR, bit 0 says that the variable was seen an odd number of times.
    """
    for place in range(len(literals)):
        if literals[place] == 0 or not -len(marks) <= literals[place] <= len(marks):
            return -1, place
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
    return rows, end
