"""The arguments of `estimate`, checked and with their defaults filled in."""

import functools
import math
import numbers
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.stage import TICKS_PER_SECOND
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import Trained, open_model, shipped
from bpnn_lit.estimation.result import Result
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.jit import clock
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.selector import Selector

METHODS = ("bpnn", "bp", "sampling", "mean-field", "exact", "ganak", "approxmc", "f2")
_WITH_MARGINALS = ("bpnn", "bp", "sampling", "mean-field", "exact")
_MOST_EFFORT = 1e6
_options = functools.lru_cache(maxsize=8)(Options)


@dataclass(frozen=True)
class Settings:
    method: str
    model: Trained | None  # None for the shipped ones, and for the methods that have no model.
    simplify: bool
    marginals: bool
    effort: float
    timeout: float | None
    threads: int
    options: Options
    work: float  # In ticks, for each graph.
    outside: bool = True
    progress: Callable[[FactorGraph, Result], None] | None = None
    stop: threading.Event | None = None

    @property
    def uses_counter(self) -> bool:
        steers = self.model is None or self.model.proposal is not None or self.model.fusion is not None
        return self.method in ("bpnn", "sampling") and self.simplify and steers

    @property
    def proposal(self) -> ProposalNetwork | None:
        return (self.model or shipped("cnf")).proposal if self.method == "bpnn" else None

    @property
    def selector(self) -> Selector | None:
        """The shipped one serves for formulas and tables, and for a specialist that has none."""
        if self.method != "bpnn":
            return None
        if self.model is not None and (self.model.selector or not (self.model.tuning or self.model.guide)):
            return self.model.selector
        return shipped("cnf").selector

    def problem(self, source: Simplified | FactorGraph, wants_particles: bool = False) -> Problem:
        """With the networks that steer the counter."""
        guide = self.model.guide if self.model else None
        return Problem(source, self.proposal, wants_particles, selector=self.selector, guide=guide)

    @property
    def simplifying_effort(self) -> float:
        """At effort 1 it takes up to about half a second, so a shorter limit lowers it."""
        return min(self.effort, self.timeout or math.inf)

    @property
    def horizon(self) -> float:
        """The ticks that one count may take on one thread."""
        return min(self.work, (self.timeout or math.inf) * TICKS_PER_SECOND)

    def limits(self, seed: int = 0) -> Limits:
        """For a count that begins now."""
        deadline = math.inf if self.timeout is None else clock() + self.timeout
        return Limits(self.work, deadline, self.threads, self.outside, seed, self.stop or threading.Event())

    def model_for(self, graph: FactorGraph) -> Trained | None:
        if self.method != "bpnn":
            return None
        return self.model or shipped("cnf" if graph.is_formula else "tables")


def checked_settings(
    model: Any = None,
    method: Any = None,
    simplify: Any = None,
    marginals: Any = False,
    effort: Any = None,
    timeout: Any = None,
    threads: Any = 1,
    tolerance: Any = None,
    outside_counters: Any = True,
    progress: Any = None,
    stop: Any = None,
) -> Settings:
    timeout = None if _is_number(timeout) and timeout == math.inf else timeout
    # A time limit takes the place of the budget, unless both are given.
    is_budgeted, effort = effort is not None or timeout is None, 1.0 if effort is None else effort
    tolerance = Options.tolerance if tolerance is None else tolerance
    _require("tolerance", tolerance, _is_number(tolerance) and tolerance >= 0, "a number from 0")
    _require("progress", progress, progress is None or callable(progress), "a function")
    _require("stop", stop, stop is None or isinstance(stop, threading.Event), "a threading.Event")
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
    options = _options(tolerance=float(tolerance))
    options = trained.tuning.applied(options) if trained and trained.tuning else options
    return Settings(
        method,
        trained,
        simplify == "exact",
        bool(marginals),
        float(effort),
        timeout and float(timeout),
        int(threads),
        options,
        effort * options.work if is_budgeted else math.inf,
        bool(outside_counters),
        progress,
        stop,
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _require(name: str, value: Any, holds: bool, wanted: str) -> None:
    if not holds:
        raise ConfigError(f"{name} must be {wanted}, not {value!r}")
