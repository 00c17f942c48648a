"""The arguments of `estimate`, checked and with their defaults filled in."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import Trained, open_model, shipped
from bpnn_lit.graph.factor_graph import FactorGraph

METHODS = ("bpnn", "bp", "sampling", "mean-field", "exact", "ganak", "approxmc", "f2")
_WITH_MARGINALS = ("bpnn", "bp", "sampling", "mean-field", "exact")
_MOST_EFFORT = 1e6


@dataclass(frozen=True)
class Settings:
    method: str
    model: Trained | None  # None for the shipped ones, and for the methods that have no model.
    simplify: bool
    marginals: bool
    effort: float
    timeout: float | None
    threads: int

    def model_for(self, graph: FactorGraph) -> Trained | None:
        if self.method != "bpnn":
            return None
        return self.model or shipped("cnf" if graph.is_formula else "tables")


def checked_settings(
    model: Any, method: Any, simplify: Any, marginals: Any, effort: Any, timeout: Any, threads: Any
) -> Settings:
    method = "bpnn" if method is None else method
    _require("method", method, method in METHODS, "one of " + ", ".join(METHODS))
    _require("simplify", simplify, simplify in (None, "none", "exact"), "none or exact")
    _require("effort", effort, _is_number(effort) and 0 <= effort <= _MOST_EFFORT, "a number from 0 to 1e6")
    _require("timeout", timeout, timeout is None or (_is_number(timeout) and timeout > 0), "a number above 0")
    _require(
        "threads",
        threads,
        isinstance(threads, numbers.Integral) and int(threads) >= 1,
        "a whole number from 1",
    )
    if model is not None and method != "bpnn":
        raise ConfigError(f"the method {method} takes no model; leave out one or the other")
    if marginals and method not in _WITH_MARGINALS:
        raise ConfigError(f"the method {method} gives no marginals; these do: {', '.join(_WITH_MARGINALS)}")
    if method == "sampling" and simplify == "none":
        raise ConfigError("the method sampling works on simplified cores, so it cannot have simplify none")
    trained = None if model is None else open_model(model)
    simplify = simplify or (trained.simplify if trained else "exact")
    timeout = None if timeout is None or timeout == math.inf else float(timeout)
    return Settings(
        method, trained, simplify == "exact", bool(marginals), float(effort), timeout, int(threads)
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _require(name: str, value: Any, holds: bool, wanted: str) -> None:
    if not holds:
        raise ConfigError(f"{name} must be {wanted}, not {value!r}")
