"""Focused local search, as in probSAT (Balint and Schöning, 2012), which notes every solution that it meets.

On random formulas it finds solutions long before a complete solver. From each it walks on, and so lists a
few small clusters whole. The distinct ones are a lower bound, and a guess at Z once new ones stop coming.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.distinct import DistinctSolutions
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.counter.stage import Estimate, Stage, Status
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import helper, in_place


class Walk(NamedTuple):
    """An assignment, and the counts that make a flip cheap.

    Attributes:
        uses: the clauses that hold each literal; those of literal l are from use_starts[l] on.
        clauses: [clauses, 3] the true literals, the XOR of their variables, and the place in `violated`.
        violated: the violated clauses, of which there are `size[0]`.
        breaks: [variables] the clauses that each alone satisfies.
        chances: how likely a variable is to be flipped, by its breaks.
    """

    starts: NDArray[np.int64]
    literals: NDArray[np.int32]
    use_starts: NDArray[np.int64]
    uses: NDArray[np.uint32]
    values: NDArray[np.int8]
    clauses: NDArray[np.int32]
    violated: NDArray[np.int32]
    size: NDArray[np.int64]
    breaks: NDArray[np.int32]
    chances: NDArray[np.float64]
    random: NDArray[np.uint64]


class LocalSearch(Stage):
    name = "sat"
    is_solver = is_exhaustive = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None and len(problem.clauses.literals) <= options.most_annealed_edges

    def set_up_work(self) -> float:
        return self.options.literal_work * len(self.clauses.literals) + self.options.step_work

    def steps(self) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        weighing = options.value_work * clauses.num_variables
        at_once = min(
            options.solutions_at_once, int(options.step_work / (options.noting_work + weighing)) + 1
        )
        found = np.zeros((at_once, clauses.num_variables), np.int8)
        seen, latest_gain, walk, ends = DistinctSolutions(clauses), 0.0, None, 0.0
        while len(seen) < options.most_walked and not (
            seen and self.work > options.fruitless_walk * latest_gain + options.patience
        ):
            if walk is None or self.work > ends:
                # A fresh start may reach another cluster. Each lasts longer, and has its own greed.
                walk, ends = self._started(), options.walk_growth * self.work + options.step_work
            count, visits = _walk(walk, found, self.step_work / options.walking_work)
            self.offer(found[:count][-1:])
            ln_before, noted = seen.ln_weight, len(seen)
            seen.add(found[:count])
            ln_listed = seen.ln_weight
            latest_gain = self.work if ln_listed > ln_before + options.least_error else latest_gain
            is_saturated = bool(seen) and self.work > options.walk_growth * latest_gain
            self.estimate = (
                Estimate(Status.HEURISTIC, ln_listed, 0.0, ln_listed)
                if is_saturated
                else Estimate(ln_lower=ln_listed)
            )
            weighed = weighing * (len(seen) - noted)
            yield options.walking_work * visits + options.call_work + options.noting_work * count + weighed

    def _started(self) -> Walk:
        base = math.exp(self.rng.uniform(*np.log([self.options.least_greed, self.options.most_greed])))
        return new_walk(self.clauses, self.rng, base)


def new_walk(clauses: Clauses, rng: np.random.Generator, base: float) -> Walk:
    """From a random assignment. Each break makes a flip `base` times less likely."""
    values, count = rng.integers(2, size=clauses.num_variables, dtype=np.int8), len(clauses.widths)
    variables, firsts = clauses.literals >> 1, clauses.starts[:-1]
    holds = values[variables] != clauses.literals & 1
    state, violated = np.zeros((count, 3), np.int32), np.zeros(count, np.int32)
    state[:, 0] = np.add.reduceat(holds, firsts, dtype=np.int32)
    state[:, 1] = np.bitwise_xor.reduceat(variables * holds, firsts)
    failing = np.flatnonzero(state[:, 0] == 0)
    violated[: len(failing)], state[failing, 2] = failing, np.arange(len(failing))
    return Walk(
        clauses.starts,
        clauses.literals,
        *clauses.occurrences,
        values,
        state,
        violated,
        np.array([len(failing)]),
        np.bincount(state[state[:, 0] == 1, 1], minlength=len(values)).astype(np.int32),
        base ** -np.arange(64.0),
        np.array([rng.integers(2**63)], np.uint64),
    )


@in_place
def _walk(walk: Walk, found: NDArray[np.int8], most_visits: float) -> tuple[int, int]:
    """Until `found` is full or the visits to clauses are used up. Returns how many there were of each."""
    count = visits = 0
    while count < len(found) and visits < most_visits:
        if walk.size[0]:
            variable = _pick(walk, walk.violated[int(uniform(walk.random) * walk.size[0])] + 0)
        else:
            for variable in range(len(walk.values)):
                found[count, variable] = walk.values[variable]
            count, variable = count + 1, int(uniform(walk.random) * len(walk.values))
        _flip(walk, variable)
        visits += 10 + walk.use_starts[2 * variable + 2] - walk.use_starts[2 * variable]
    return count, visits


@helper
def _pick(walk: Walk, clause: int) -> int:
    """One of a violated clause's variables."""
    members, total, last = (
        walk.literals[walk.starts[clause] : walk.starts[clause + 1]],
        0.0,
        len(walk.chances) - 1,
    )
    for literal in members:
        total += walk.chances[min(walk.breaks[literal >> 1], last)]
    total *= uniform(walk.random)
    for literal in members:
        total -= walk.chances[min(walk.breaks[literal >> 1], last)]
        if total <= 0:
            return (literal >> 1) + 0
    return (members[-1] >> 1) + 0


@helper
def _flip(walk: Walk, variable: int) -> None:
    now_true, clauses, breaks = 2 * variable + walk.values[variable], walk.clauses, walk.breaks
    walk.values[variable] ^= 1
    for clause in walk.uses[walk.use_starts[now_true] : walk.use_starts[now_true + 1]]:
        if clauses[clause, 0] == 0:
            walk.size[0] -= 1
            moved = walk.violated[walk.size[0]]
            walk.violated[clauses[clause, 2]], clauses[moved, 2] = moved, clauses[clause, 2]
            breaks[variable] += 1
        elif clauses[clause, 0] == 1:
            breaks[np.uint32(clauses[clause, 1])] -= 1
        clauses[clause, 0] += 1
        clauses[clause, 1] ^= variable
    for clause in walk.uses[walk.use_starts[now_true ^ 1] : walk.use_starts[(now_true ^ 1) + 1]]:
        clauses[clause, 0] -= 1
        clauses[clause, 1] ^= variable
        if clauses[clause, 0] == 0:
            walk.violated[walk.size[0]], clauses[clause, 2] = clause, walk.size[0]
            walk.size[0] += 1
            breaks[variable] -= 1
        elif clauses[clause, 0] == 1:
            breaks[np.uint32(clauses[clause, 1])] += 1
