"""Counting by cases: condition on a variable, simplify each case again, and eliminate the narrow ones.

This is Birnbaum and Lozinskii's counting Davis-Putnam (1999), with elimination at the leaves. It suits
bit-blasted circuits, most of which falls away once a few comparisons are fixed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
    draws_exactly = is_exhaustive = True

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

    def steps(self) -> Iterator[float]:
        options, root = self.options, self.problem.simplified
        draws = options.exact_draws if self.problem.wants_particles else 0
        states = np.zeros((draws, root.reduced.num_variables), np.int32)
        ln_z, done, waiting = -math.inf, 0.0, [Case(root, 1.0, None)]
        while waiting:
            case = waiting.pop()
            if (ln_case := case.simplified.ln_z) is None:
                cases, work = split(case.simplified, Query.SAMPLES if draws else Query.LN_Z)
                cases.sort(key=lambda new: -new.reduced.num_factors)  # The easier first.
                waiting += [Case(new, case.share / 2, case if draws else None) for new in cases]
                # Where cases fall apart at all they do so soon, so a young search is taken to be half done.
                is_young = self.work + work < options.fair_splitting
                self.estimate = replace(
                    self.estimate, work_to_finish=self.work + work if is_young else math.inf
                )
                yield work
                # Knuth's estimate (1975) of the whole search, from the part of it that is done.
                if (
                    self.work > options.fair_splitting
                    and self.work > options.splitting_reach * self.budget.horizon * done
                ):
                    return
                continue
            done += case.share
            if ln_case > -math.inf:
                ln_z = float(np.logaddexp(ln_z, ln_case))
                self.estimate = replace(self.estimate, ln_lower=ln_z)
                # Each is replaced with the chance that it belongs to this case, of those so far.
                if draws and len(
                    replaced := np.flatnonzero(self.rng.random(draws) < math.exp(ln_case - ln_z))
                ):
                    yield from self._draw(case, states, replaced)
        is_drawn = draws and ln_z > -math.inf
        self.estimate = Estimate.exact(
            ln_z, particles=Particles("clauses", states, np.zeros(draws)) if is_drawn else None
        )

    def _draw(self, leaf: Case, states: States, rows: np.ndarray) -> Iterator[float]:
        per_draw = _PER_DRAWN_EDGE * self.problem.simplified.reduced.num_edges
        for some in np.array_split(
            rows, min(len(rows), 1 + int(len(rows) * per_draw / self.options.step_work))
        ):
            case, drawn, work = leaf, np.zeros((len(some), 0), np.int32), per_draw * len(some)
            while case.parent is not None:
                drawn, case = case.simplified.extend(drawn, self.rng, from_core=case is leaf), case.parent
                work += self.options.summary_work + 20.0 * drawn.size
            states[some] = drawn
            yield work
