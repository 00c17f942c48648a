"""Counting by cases: condition on a variable, simplify each case again, and eliminate the narrow ones.

This is Birnbaum and Lozinskii's counting Davis-Putnam (1999), with elimination at the leaves. It suits
bit-blasted circuits, most of which falls away once a few comparisons are fixed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage
from bpnn_lit.graph.simplify import Query, Simplified
from bpnn_lit.graph.simplify.extension import States
from bpnn_lit.solvers.splitting import split

_PER_DRAWN_EDGE = 3.0  # Ticks.


class Case(NamedTuple):
    """`share` is its part of the search tree, were that balanced. Parents are kept only to draw particles."""

    simplified: Simplified
    share: float
    parent: "Case | None"


class Conditioning(Stage):
    name = "elimination"
    draws_exactly = is_exhaustive = hopes_to_finish = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        simplified = problem.simplified
        is_formula = simplified.reach is not None and simplified.reduced.num_edges <= options.largest_split
        return (
            is_formula
            and simplified.order.entries < math.inf
            and simplified.is_ordered
            and problem.tables is not None
        )

    def set_up_work(self) -> float:
        return 0.0

    def first_hope(self) -> float:
        """The first split says much about the rest, so it goes first."""
        root = self.problem.simplified
        return root.work if root.order.entries < self.options.widest_start else math.inf

    def steps(self) -> Iterator[float]:
        root = self.problem.simplified
        draws = self.options.exact_draws if self.problem.wants_particles else 0
        states = np.zeros((draws, root.reduced.num_variables), np.int32)
        ln_z, done, work, waiting = -math.inf, 0.0, 0.0, [Case(root, 1.0, None)]
        while waiting:
            case = waiting.pop()
            if (ln_case := case.simplified.ln_z) is None:
                # The last split is reported only now, so that no case that it solved waits for another turn.
                if work:
                    left = self._forecast([case, *waiting], work)
                    self.estimate = replace(self.estimate, work_to_finish=left)
                    yield work
                    if self._is_out_of_reach(done):
                        return
                cases, work = self._split(case)
                waiting += cases
                continue
            done += case.share
            if ln_case > -math.inf:
                ln_z = float(np.logaddexp(ln_z, ln_case))
                self.estimate = replace(self.estimate, ln_lower=ln_z)
                # Each is replaced with the chance that it belongs to this case, of those so far.
                replaced = np.flatnonzero(self.rng.random(draws) < math.exp(ln_case - ln_z))
                yield from self._draw(case, states, replaced)
        particles = Particles("clauses", states, np.zeros(draws)) if draws and ln_z > -math.inf else None
        self.estimate = Estimate.exact(ln_z, particles=particles)
        yield work

    def _split(self, case: Case) -> tuple[list[Case], float]:
        """Its two cases, the easier last, and the work that they took."""
        is_drawn = self.problem.wants_particles
        cases, work = split(case.simplified, Query.SAMPLES if is_drawn else Query.LN_Z)
        cases.sort(key=lambda new: -new.reduced.num_factors)
        return [Case(new, case.share / 2, case if is_drawn else None) for new in cases], work

    def _forecast(self, waiting: list[Case], per_split: float) -> float:
        """From the widths of the open cases. Needs have heavy tails, so the work so far adds to it."""
        options, cases = self.options, (case.simplified for case in waiting)
        entries = np.array([case.order.entries for case in cases if case.ln_z is None])
        splits = float(np.sum((entries / options.one_split) ** options.split_exponent))
        return splits * (per_split + self.work / options.splits_per_doubling)

    def _is_out_of_reach(self, done: float) -> bool:
        """By Knuth's estimate (1975) of the whole search, from the part of it that is done."""
        reach = self.options.splitting_reach * self.budget.horizon
        return self.work > self.options.fair_splitting and self.work > reach * done

    def _draw(self, leaf: Case, states: States, rows: NDArray[np.int64]) -> Iterator[float]:
        per_draw = _PER_DRAWN_EDGE * self.problem.reduced.num_edges
        at_once = 1 + int(self.options.step_work / per_draw)
        for first in range(0, len(rows), at_once):
            some = rows[first : first + at_once]
            case, drawn, work = leaf, np.zeros((len(some), 0), np.int32), per_draw * len(some)
            while case.parent is not None:
                drawn, case = case.simplified.extend(drawn, self.rng, from_core=case is leaf), case.parent
                work += self.options.summary_work + 20.0 * drawn.size
            states[some] = drawn
            yield work
