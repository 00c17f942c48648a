"""Plain BP on a formula's clauses, and what the proposal network reads of it and of the formula."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.jit import kernel

_RECORDED = np.array([1, 3, 6, 12])  # The sweeps whose beliefs are kept.
_DAMPING, _LEAST = 0.4, 1e-6  # Stored networks were trained on BP with these, so they are no options.
LITERAL_INPUTS, CLAUSE_INPUTS, EDGE_INPUTS = 14, 4, 4
BELIEF_COLUMNS, MESSAGE_COLUMNS = [3, 5, 6], [2, 3]  # Those that `of_beliefs` and `of_messages` fill.


class Beliefs(NamedTuple):
    """Plain BP's last `messages` [edges], and its `trajectory` of log-odds [literals, recorded sweeps]."""

    messages: NDArray[np.float64]
    trajectory: NDArray[np.float64]

    @property
    def ln_odds(self) -> NDArray[np.float32]:
        """[variables] after the last sweep."""
        return self.trajectory[::2, -1].astype(np.float32)


class Inputs(NamedTuple):
    """[literals or clauses or edges, inputs], and BP's last log-odds for each variable."""

    literals: Any
    clauses: Any
    edges: Any
    ln_odds: Any


@kernel
def _propagate_beliefs(
    starts: NDArray[np.int64],
    literals: NDArray[np.int32],
    ln_weights: NDArray[np.float64],
    messages: NDArray[np.float64],
    trajectory: NDArray[np.float64],
) -> None:
    """A clause's message is ln P(another of its literals holds), and weighs against the literal failing.

    Clauses are updated one after another, which damps the oscillation that gates cause.
    """
    against, fails = np.empty(len(ln_weights)), np.empty(len(literals))
    for literal in range(len(ln_weights)):
        against[literal] = ln_weights[literal ^ 1]
    recorded = 0
    for sweep in range(1, _RECORDED[-1] + 1):
        for clause in range(len(starts) - 1):
            none = 1.0
            for edge in range(starts[clause], starts[clause + 1]):
                odds = against[literals[edge] ^ 1] - against[literals[edge]] + messages[edge]
                fails[edge] = 1 / (1 + math.exp(min(odds, 30.0)))
                none *= fails[edge]
            for edge in range(starts[clause], starts[clause + 1]):
                change = math.log(max(1 - none / fails[edge], _LEAST)) - messages[edge]
                change *= 1 - _DAMPING
                messages[edge] += change
                against[literals[edge]] += change
        if sweep == _RECORDED[recorded]:
            for literal in range(len(ln_weights)):
                trajectory[literal, recorded] = against[literal ^ 1] - against[literal]
            recorded += 1


def plain_beliefs(clauses: Clauses) -> Beliefs:
    messages = np.zeros(len(clauses.literals))
    trajectory = np.empty((2 * clauses.num_variables, len(_RECORDED)))
    _propagate_beliefs(clauses.starts, clauses.literals, clauses.ln_weights, messages, trajectory)
    return Beliefs(messages, trajectory.clip(-30, 30))


def of_beliefs(xp: Any, ln_odds: Any) -> list[Any]:
    """`xp` is numpy or torch."""
    return [xp.arcsinh(ln_odds), xp.log1p(xp.exp(-ln_odds.clip(-5, 5))), xp.tanh(ln_odds / 2)]


def of_messages(xp: Any, messages: Any) -> list[Any]:
    return [xp.exp(messages), xp.log1p(-messages)]


def network_inputs(
    clauses: Clauses, places: NDArray[np.int64] | None = None, beliefs: Beliefs | None = None
) -> Inputs:
    """`places` renumbers the variables. Encoders number a gate after its inputs, which tells them apart."""
    literals, widths, count = clauses.literals, clauses.widths, 2 * clauses.num_variables
    messages, trajectory = beliefs = beliefs or plain_beliefs(clauses)
    places = np.arange(count // 2) if places is None else places
    numbers, firsts = places[literals >> 1], clauses.starts[:-1]
    highest, lowest = np.maximum.reduceat(numbers, firsts), np.minimum.reduceat(numbers, firsts)
    is_last, is_first = numbers == highest[clauses.owners], numbers == lowest[clauses.owners]
    edge_widths = widths[clauses.owners]

    def count_of(chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.log1p(np.bincount(literals[chosen], minlength=count))

    uses = np.bincount(literals, minlength=count)
    prior = clauses.ln_weights - clauses.ln_weights.reshape(-1, 2)[:, ::-1].ravel()
    last = of_beliefs(np, trajectory[:, -1])
    by_literal = [
        *np.arcsinh(trajectory[:, :-1].T),
        last[0],
        np.log1p(np.exp(-trajectory[:, 1].clip(-5, 5))),
        *last[1:],
        np.log1p(np.exp(-prior.clip(-5, 5))) - math.log(2),
        np.log1p(uses),
        count_of(edge_widths == 2),
        count_of(edge_widths > 3),
        count_of(is_last),
        count_of(is_first),
        np.repeat(4 * places / count - 1, 2),
    ]
    by_clause = [np.log(widths) - 1, widths == 2, widths == 3, np.log1p(highest - lowest) / 3 - 1]
    by_edge = [is_last, is_first, *of_messages(np, messages)]
    stacked = (np.stack(columns, 1, dtype=np.float32) for columns in (by_literal, by_clause, by_edge))
    return Inputs(*stacked, beliefs.ln_odds)  # type: ignore[call-arg]
