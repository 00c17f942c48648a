"""An answer as lines of a table, of JSON, or of the two competitions' formats."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from bpnn_lit.commands.answers import Answer
from bpnn_lit.digits import to_digits
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.text import safe_terminal

_LN_10 = math.log(10)
_WIDEST_NAME_COLUMN = 80


def printer(layout: str, paths: Sequence[str], marginals: bool) -> Callable[[Answer], Iterable[str]]:
    """What turns each answer into lines. The paths are needed first, for the table's widths."""
    if layout == "table":
        return _Table(paths).lines
    if layout in ("uai", "uai-mar"):
        return lambda answer: _uai_lines(answer, named=len(paths) > 1, with_ln_z=layout == "uai")
    return _mcc_lines if layout == "mcc" else lambda answer: _json_lines(answer, marginals)


def _marginals(answer: Answer) -> list[list[float]] | None:
    if answer.result is None or answer.result.marginals is None:
        return None
    return [marginal.tolist() for marginal in answer.result.marginals]


def _labelled_marginals(answer: Answer) -> Iterator[str]:
    if answer.problem and (marginals := _marginals(answer)):
        names = answer.problem.graph.names
        for variable, probabilities in enumerate(marginals):
            cells = [f"{p:.6g}" for p in probabilities]
            if variable in names.states:
                cells = [f"{state}={cell}" for state, cell in zip(names.states[variable], cells, strict=True)]
            yield safe_terminal(f"{names.of(variable)}: {' '.join(cells)}")


def json_names(graph: FactorGraph) -> dict[str, Any]:
    """Only the kinds of name that the file has."""
    names, variables = graph.names, range(graph.num_variables)
    fields: dict[str, Any] = {"variables": list(map(names.of, variables))} if names.variables else {}
    return fields | ({"states": list(map(names.states.get, variables))} if names.states else {})


def _scientific(ln_value: float) -> str:
    """exp(ln_value) to six digits, also beyond the range of a float."""
    if abs(ln_value) < 700 or ln_value == -math.inf:
        return f"{math.exp(ln_value):.6g}"
    exponent, fraction = divmod(ln_value / _LN_10, 1)
    mantissa, _, carry = f"{10**fraction:.5e}".partition("e")
    return f"{float(mantissa):g}e{int(exponent) + int(carry):+d}"


class _Table:
    def __init__(self, paths: Sequence[str]) -> None:
        self.width = min(max(len(safe_terminal(path)) for path in ("file", *paths)), _WIDEST_NAME_COLUMN)
        self.started = False

    def _row(self, path: str, ln_z: str, count: str, kind: str, interval: str, method: str) -> str:
        cells = f"{ln_z:>14}  {count:>13}  {kind:<11}  {interval:<22}  {method}"
        return f"{safe_terminal(path):<{self.width}}  {cells}".rstrip()

    def lines(self, answer: Answer) -> Iterator[str]:
        if not self.started:
            self.started = True
            yield self._row("file", "ln Z", "Z", "kind", "90% interval of ln Z", "method")
        if (result := answer.result) is None:
            yield self._row(answer.path, "-", "-", "error", "", "")
            return
        interval = "[{:.3f}, {:.3f}]".format(*result.interval) if result.interval else "-"
        method = result.method + " (did not converge)" * (result.converged is False)
        count = _scientific(result.ln_z) if result.count is None else to_digits(result.count)
        yield self._row(answer.path, f"{result.ln_z:z.6f}", count, result.kind, interval, method)
        yield from (f"  variable {line}" for line in _labelled_marginals(answer))
        if result.marginal_error:
            yield f"  largest standard error of a probability: {result.marginal_error:.2g}"


def json_number(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(value)


def _json_lines(answer: Answer, marginals: bool) -> Iterator[str]:
    fields: dict[str, Any] = {"path": answer.path}
    if (result := answer.result) is None:
        fields["error"] = answer.error
    else:
        fields["ln_z"] = json_number(result.ln_z)
        fields["count"] = None if result.count is None else to_digits(result.count)
        fields["kind"] = result.kind
        fields["interval"] = result.interval and [json_number(end) for end in result.interval]
        fields["bounds"] = result.bounds and [json_number(end) for end in result.bounds]
        fields["method"] = result.method
        fields["converged"] = result.converged
        fields["notes"] = answer.notes
        if marginals:
            fields["marginals"] = _marginals(answer)
            fields["marginal_error"] = result.marginal_error
            fields |= json_names(answer.problem.graph) if answer.problem else {}
    yield json.dumps(fields, allow_nan=False)


def _log10(ln_value: float) -> str:
    return f"{ln_value / _LN_10:z.15g}"


def _mcc_lines(answer: Answer) -> Iterator[str]:
    """Output format 1.1 of the Model Counting Competition."""
    yield f"c o file {safe_terminal(answer.path)}"
    result, problem = answer.result, answer.problem
    if result is None or problem is None:
        yield f"c o error {safe_terminal(answer.error)}"
        yield "s UNKNOWN"
        return
    satisfiable = result.satisfiable
    if satisfiable is False and problem.has_zero_weights:
        satisfiable = None  # Z is 0, but the clauses may have models that weigh nothing.
    yield "s " + {True: "SATISFIABLE", False: "UNSATISFIABLE", None: "UNKNOWN"}[satisfiable]
    yield f"c s type {problem.task}"
    yield f"c s log10-estimate {_log10(result.ln_z)}"
    claim = "exact" if result.kind == "exact" else "approx" if result.method == "approxmc" else "heuristic"
    yield f"c s {claim} double log10 {_log10(result.ln_z)}"
    if result.count is not None:
        yield f"c o count {to_digits(result.count)}"
    if result.kind == "lower_bound":
        yield "c o the value is a lower bound"
    if result.interval and result.kind != "exact":
        yield f"c o 90% interval of log10 {_log10(result.interval[0])} {_log10(result.interval[1])}"
    if result.bounds and result.kind != "exact":
        yield f"c o bounds of log10 {_log10(result.bounds[0])} {_log10(result.bounds[1])}"
    yield from (f"c o marginal {line}" for line in _labelled_marginals(answer))


def _uai_lines(answer: Answer, named: bool, with_ln_z: bool) -> Iterator[str]:
    """The format has no place for a name, so several answers are told apart by comment lines."""
    if named:
        yield f"c {'file' if answer.result else 'failed'} {safe_terminal(answer.path)}"
    if answer.result is not None and with_ln_z:
        yield from ("PR", _log10(answer.result.ln_z))
    if (marginals := _marginals(answer)) is not None:
        rows = (f"{len(row)} {' '.join(f'{p:.15g}' for p in row)}" for row in marginals)
        yield from ("MAR", " ".join([str(len(marginals)), *rows]))
