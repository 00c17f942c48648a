"""The factor graph: flat arrays, checked once, so that compiled code can index them freely."""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnn_lit import limits
from bpnn_lit.errors import GraphError, UnsupportedGraphError
from bpnn_lit.graph import checks
from bpnn_lit.graph.checks import CLAUSE, TABLE, XOR
from bpnn_lit.graph.names import FROM_ONE, FROM_ZERO, Names

__all__ = ["CLAUSE", "TABLE", "XOR", "FactorGraph", "offsets_of"]

_ARRAYS = {
    "cardinalities": np.int32,
    "kinds": np.uint8,
    "scope_offsets": np.int64,
    "scope_variables": np.int32,
    "negated": np.bool_,
    "table_offsets": np.int64,
    "ln_tables": np.float64,
}
_get_arrays = operator.attrgetter(*_ARRAYS)
_Factors = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]


def offsets_of(sizes: ArrayLike) -> NDArray[np.int64]:
    """Where each of some consecutive runs starts, followed by their total length."""
    lengths = np.asarray(sizes, dtype=np.int64)
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@dataclass(frozen=True, eq=False, repr=False)
class FactorGraph:
    """Z = exp(ln_constant) · Σ_x Π_a f_a(x_a), over variables numbered from 0.

    Build one with `from_clauses`, `from_tables` or `bpnn_lit.read`. The arrays are read-only copies.

    Attributes:
        cardinalities: [variables] the number of states. For a Boolean, 0 is false and 1 is true.
        kinds: [factors] TABLE, CLAUSE (some literal is true) or XOR (an odd number of them are).
        scope_offsets: [factors + 1] factor a has the edges from scope_offsets[a] to scope_offsets[a + 1].
        scope_variables: [edges] no variable twice in one scope. An empty clause or XOR makes Z zero.
        negated: [edges] whether the literal is negative; False in tables.
        table_offsets: [factors + 1] into `ln_tables`; clauses and XORs take no room there.
        ln_tables: [entries] ln f_a, the last variable of a scope changing fastest; -inf for a zero.
        ln_constant: finite or -inf.
        notes: what a reader wants the user to know about the file.
        shown: the variables that a formula is projected on, in rising order; None for all of them. Z then
            sums over those of their assignments that extend to a solution. A table on any other variable
            is a constraint, with no entries but 0 and -inf.
        multiplier: exp(ln_constant) to the last digit, where that is a whole number that a file stated.
            It falls back to 1 unless `ln_constant` is its logarithm, so only whole counts need to read it.
        names: what the file calls the variables and their states.
    """

    cardinalities: NDArray[np.int32]
    kinds: NDArray[np.uint8]
    scope_offsets: NDArray[np.int64]
    scope_variables: NDArray[np.int32]
    negated: NDArray[np.bool_]
    table_offsets: NDArray[np.int64]
    ln_tables: NDArray[np.float64]
    ln_constant: float = 0.0
    notes: tuple[str, ...] = field(default=())
    shown: NDArray[np.int32] | None = None
    multiplier: int = 1
    names: Names = FROM_ZERO

    def __post_init__(self) -> None:
        for name, dtype in _ARRAYS.items():
            object.__setattr__(self, name, checks.frozen_copy(name, getattr(self, name), dtype))
        object.__setattr__(self, "ln_constant", float(self.ln_constant))
        limits.check("variables", self.num_variables)
        limits.check("factors", self.num_factors)
        limits.check("literals", self.num_edges)
        limits.check("table_entries", len(self.ln_tables))
        checks.check_structure(*self.arrays, self.ln_constant)
        if not isinstance(self.multiplier, int) or self.multiplier < 1:
            raise GraphError("the multiplier must be a whole number from 1")
        if math.log(self.multiplier) != self.ln_constant:
            object.__setattr__(self, "multiplier", 1)
        if self.shown is not None:
            object.__setattr__(self, "shown", checks.normal_shown(self.num_variables, self.shown))
        if self.shown is not None:
            self._check_projection(self.shown)

    def _check_projection(self, shown: NDArray[np.int32]) -> None:
        if not self.is_formula:
            raise GraphError("only a Boolean formula can be projected, and this graph has general tables")
        unary = (self.kinds == TABLE) & (np.diff(self.scope_offsets) == 1)
        variables = self.scope_variables[self.scope_offsets[:-1][unary]]
        ln_pairs = self.ln_tables[self.table_offsets[:-1][unary, None] + np.arange(2)]
        wrong = ~_is_indicator(ln_pairs).all(axis=1) & ~np.isin(variables, shown)
        if wrong.any():
            raise GraphError(f"variable {variables[wrong][0]} is not shown, so it cannot have weights")

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays would be writable, and numba compiles anew for each mix of writable and read-only.
        return FactorGraph, (*self.arrays, *self._rest)

    @property
    def _rest(self) -> tuple[Any, ...]:
        """The constructor's arguments after the arrays."""
        return self.ln_constant, self.notes, self.shown, self.multiplier, self.names

    def __repr__(self) -> str:
        shown = "" if self.shown is None else f", {len(self.shown)} shown"
        return f"FactorGraph({self.num_variables} variables, {self.num_factors} factors{shown})"

    @classmethod
    def from_clauses(
        cls,
        clauses: Iterable[Sequence[int]],
        num_variables: int | None = None,
        *,
        xors: Iterable[Sequence[int]] = (),
        weights: Mapping[int, float] | None = None,
        shown: Iterable[int] | None = None,
    ) -> FactorGraph:
        """A formula from DIMACS literals: 3 is the third variable and -3 its negation.

        `weights` maps literals to non-negative weights; a literal that is left out weighs 1.
        `shown` lists the DIMACS variables to project the count on; the weights of the others are dropped.
        """
        ors = list(clauses)
        rows = ors + list(xors)
        try:
            widths = list(map(len, rows))
        except TypeError:
            raise GraphError(
                "each clause or XOR must be a sequence of literals, as in [[1, -2], [3]]"
            ) from None
        limits.check("literals", sum(widths))
        literals = checks.frozen_copy("literals", list(itertools.chain.from_iterable(rows)), np.int32)
        weighted = checks.frozen_copy("weighted literals", list(weights or ()), np.int32)
        if (weighted == 0).any():
            raise GraphError("0 is not a literal, so it cannot have a weight")
        listed = checks.frozen_copy("shown", [] if shown is None else list(shown), np.int32)
        if num_variables is None:
            named = np.concatenate([literals, weighted, listed])
            num_variables = int(np.abs(named, dtype=np.int64).max(initial=0))
        if len(listed) and (wrong := (listed < 1) | (listed > num_variables)).any():
            raise GraphError(f"shown holds {listed[wrong][0]}, but the variables are 1 to {num_variables}")
        variables = np.unique(np.abs(weighted, dtype=np.int64))
        pairs = [[(weights or {}).get(sign * int(v), 1.0) for sign in (-1, 1)] for v in variables]
        return cls.from_literals(
            num_variables,
            literals,
            offsets_of(widths),
            is_xor=np.arange(len(rows)) >= len(ors),
            weighted_variables=variables - 1,
            ln_weights=checks.ln_of(pairs),
            shown=None if shown is None else listed - 1,
        )

    @classmethod
    def from_literals(
        cls,
        num_variables: int,
        literals: ArrayLike,
        offsets: ArrayLike,
        *,
        is_xor: ArrayLike | None = None,
        weighted_variables: ArrayLike = (),
        ln_weights: ArrayLike = (),
        notes: tuple[str, ...] = (),
        shown: ArrayLike | None = None,
        names: Names = FROM_ONE,
    ) -> FactorGraph:
        """`from_clauses` for flat arrays. Tautologies and repeated literals are resolved here.

        Args:
            literals: [edges] DIMACS literals, row r being literals[offsets[r] : offsets[r + 1]].
            is_xor: [rows].
            weighted_variables: [weighted] numbered from 0; each becomes a unary table.
            ln_weights: [weighted, 2] for false, then true.
            shown: numbered from 0.
        """
        if not isinstance(num_variables, int | np.integer) or num_variables < 0:
            raise GraphError(f"the number of variables must be a whole number from 0, not {num_variables!r}")
        limits.check("variables", int(num_variables))
        kinds, starts, variables, negated = checks.normal_clauses(
            int(num_variables), literals, offsets, is_xor
        )
        arrays: _Factors = (kinds, starts, variables, negated, np.zeros(len(starts), np.int64))
        weighted = checks.frozen_copy("weighted_variables", weighted_variables, np.int32)
        ln_tables = np.asarray(ln_weights).ravel()
        projection = None if shown is None else checks.normal_shown(int(num_variables), shown)
        if projection is not None and len(ln_tables) == 2 * len(weighted):
            unknown = (weighted < 0) | (weighted >= num_variables)  # These stay, to be refused.
            kept = np.isin(weighted, projection) | unknown
            weighted, ln_tables = weighted[kept], ln_tables[np.repeat(kept, 2)]
        if len(weighted):
            arrays = _with_unary_tables(arrays, weighted, 2 * np.arange(1, len(weighted) + 1))
        cardinalities = np.full(num_variables, 2, np.int32)
        return cls(cardinalities, *arrays, ln_tables, notes=notes, shown=projection, names=names)

    @classmethod
    def from_tables(
        cls,
        cardinalities: Sequence[int],
        factors: Iterable[tuple[Sequence[int], ArrayLike]],
        *,
        log: bool = False,
    ) -> FactorGraph:
        """A graph from (scope, table) pairs, each table having one axis per variable of its scope.

        Tables hold potentials, or with `log` their natural logarithms. A variable that is listed twice in
        a scope selects the diagonal.
        """
        states = checks.frozen_copy("cardinalities", cardinalities, np.int32)
        scopes, tables = [], []
        for index, (scope, values) in enumerate(factors):
            variables, table = checks.normal_table(index, states, scope, values)
            scopes.append(variables)
            tables.append(np.ravel(table if log else checks.ln_of(table)))
        return cls.from_flat_tables(
            states,
            offsets_of([len(scope) for scope in scopes]),
            [variable for scope in scopes for variable in scope],
            offsets_of([len(table) for table in tables]),
            np.concatenate([np.zeros(0), *tables]),
        )

    @classmethod
    def from_flat_tables(
        cls,
        cardinalities: Any,
        scope_offsets: Any,
        scope_variables: Any,
        table_offsets: Any,
        ln_tables: Any,
        notes: tuple[str, ...] = (),
        names: Names = FROM_ZERO,
    ) -> FactorGraph:
        """A graph of tables alone, from the arrays that the class describes."""
        kinds = np.full(max(len(scope_offsets) - 1, 0), TABLE, np.uint8)
        negated = np.zeros(len(scope_variables), np.bool_)
        return cls(
            cardinalities,
            kinds,
            scope_offsets,
            scope_variables,
            negated,
            table_offsets,
            ln_tables,
            notes=notes,
            names=names,
        )

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The seven arrays, in the constructor's order."""
        return _get_arrays(self)

    @property
    def num_variables(self) -> int:
        return len(self.cardinalities)

    @property
    def num_factors(self) -> int:
        return len(self.kinds)

    @property
    def num_edges(self) -> int:
        return len(self.scope_variables)

    @functools.cached_property
    def is_formula(self) -> bool:
        """Whether this is clauses and XORs over Booleans, with at most literal weights besides."""
        wide_tables = (self.kinds == TABLE) & (np.diff(self.scope_offsets) > 1)
        return bool((self.cardinalities == 2).all() and not wide_tables.any())

    @functools.cached_property
    def is_count(self) -> bool:
        """Whether this is a formula with no weights but 0 and 1, so that Z is a whole number."""
        whole_constant = self.ln_constant in (math.log(self.multiplier), -math.inf)
        return self.is_formula and whole_constant and bool(_is_indicator(self.ln_tables).all())

    def refuse_projection(self, method: str) -> None:
        """For a `method` that sums over every variable, and so would answer another question."""
        if self.shown is not None:
            raise UnsupportedGraphError(
                f"{method} cannot take a projected count; the default method, exact, ganak and approxmc can, "
                "and the task mc or wmc counts over all variables instead"
            )

    def scope(self, factor: int) -> NDArray[np.int32]:
        return self.scope_variables[self.scope_offsets[factor] : self.scope_offsets[factor + 1]]

    def ln_table(self, factor: int) -> NDArray[np.float64]:
        """ln f_a with an axis per variable. A clause or XOR is written out, at 2^width entries."""
        shape = tuple(int(states) for states in self.cardinalities[self.scope(factor)])
        if self.kinds[factor] == TABLE:
            return self.ln_tables[self.table_offsets[factor] : self.table_offsets[factor + 1]].reshape(shape)
        limits.check("table_entries", math.prod(shape))
        negated = self.negated[self.scope_offsets[factor] : self.scope_offsets[factor + 1]]
        return constraint_ln_tables(int(self.kinds[factor]), negated[:, None]).reshape(shape)

    def condition(self, evidence: Mapping[Any, int | str]) -> FactorGraph:
        """This graph with each given variable fixed to the given state, by one more unary factor.

        An integer counts variables or states from 0. A string is a name or a number as the file has it.
        """
        pairs = [self._numbered(variable, state) for variable, state in evidence.items()]
        variables = checks.frozen_copy("evidence variables", [pair[0] for pair in pairs], np.int32)
        states = checks.frozen_copy("evidence states", [pair[1] for pair in pairs], np.int32)
        checks.check_evidence(self.cardinalities, variables, states)
        starts = offsets_of(self.cardinalities[variables])
        indicators = np.full(starts[-1], -np.inf)
        indicators[starts[:-1] + states] = 0.0
        arrays = _with_unary_tables(self.arrays[1:6], variables, starts[1:])
        ln_tables = np.concatenate([self.ln_tables, indicators])
        return FactorGraph(self.cardinalities, *arrays, ln_tables, *self._rest)

    def _numbered(self, variable: Any, state: Any) -> tuple[Any, Any]:
        if isinstance(variable, str):
            variable = self.names.variable(variable, self.num_variables)
        if isinstance(state, bool | np.bool_):  # True is the state named true, wherever that comes.
            state = str(state) if variable in self.names.states else int(state)
        if isinstance(state, str):
            if not (isinstance(variable, int | np.integer) and 0 <= variable < self.num_variables):
                raise GraphError(f"evidence names variable {variable} of {self.num_variables}")
            state = self.names.state(int(variable), state, int(self.cardinalities[variable]))
        return variable, state

    def digest(self) -> str:
        """A hash of all but notes and names. Stored label caches are keyed by it, so it must not change."""
        content = hashlib.sha256(self.ln_constant.hex().encode())
        for array in self.arrays:
            content.update(len(array).to_bytes(8, "little"))
            content.update(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
        if self.shown is not None:
            content.update(
                b"shown" + len(self.shown).to_bytes(8, "little") + self.shown.astype("<i4").tobytes()
            )
        if self.multiplier != 1:
            content.update(f"times {self.multiplier:x}".encode())
        return content.hexdigest()


def _is_indicator(ln_entries: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (ln_entries == 0) | (ln_entries == -np.inf)


def _with_unary_tables(
    factors: Sequence[NDArray[Any]], variables: NDArray[Any], table_ends: NDArray[Any]
) -> _Factors:
    """The arrays from `kinds` to `table_offsets`, with one more table on each of `variables`."""
    kinds, scope_offsets, scope_variables, negated, table_offsets = factors
    return (
        np.concatenate([kinds, np.full(len(variables), TABLE, np.uint8)]),
        np.concatenate([scope_offsets, scope_offsets[-1] + np.arange(1, len(variables) + 1)]),
        np.concatenate([scope_variables, variables]),
        np.concatenate([negated, np.zeros(len(variables), np.bool_)]),
        np.concatenate([table_offsets, table_offsets[-1] + table_ends]),
    )


def constraint_ln_tables(kind: int, negated: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Write out clauses or XORs of one width: negated [width, factors] gives [2^width, factors]."""
    places = 1 << np.arange(len(negated) - 1, -1, -1)
    true_literals = np.arange(2 ** len(negated))[:, None] ^ (places @ negated)
    holds = true_literals != 0 if kind == CLAUSE else np.bitwise_count(true_literals) % 2 == 1
    return np.where(holds, 0.0, -np.inf)
