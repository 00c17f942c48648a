"""A first solution, or a proof that there is none, by CaDiCaL (Biere et al., 2020).

It is far stronger than our own solver on hard formulas, so it goes on to list more, by blocking clauses.
"""

import importlib.util
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage


class Cadical(Stage):
    name = "sat"
    is_exhaustive = is_solver = takes_projection = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None and importlib.util.find_spec("pysat") is not None

    def set_up_work(self) -> float:
        return self.options.literal_work * len(self.clauses.literals) + self.options.step_work

    def steps(self) -> Iterator[float]:
        from pysat.solvers import Cadical195

        with Cadical195() as solver:
            # With long blocking clauses, one round of variable elimination can run for many seconds.
            solver.configure({"elim": 0})
            yield from self._load(solver)
            yield from self._list(solver)

    def _load(self, solver: Any) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        at_once = int(options.step_work / options.literal_work / clauses.widths.mean()) + 1
        for first in range(0, len(clauses.widths), at_once):
            solver.append_formula(clauses.as_dimacs(first, at_once))
            yield 2 * options.literal_work * int(clauses.widths[first : first + at_once].sum())

    def _list(self, solver: Any) -> Iterator[float]:
        clauses, options = self.clauses, self.options
        ln_listed, listed, charged, reservoir = -math.inf, 0, 0.0, Reservoir(options, self.rng)
        per_conflict = options.conflict_work + options.propagation_work * clauses.num_variables
        while listed < options.most_blocked:
            solver.conf_budget(int(options.step_work * 4 / per_conflict) + 1)
            if (found := solver.solve_limited()) is False:
                self.estimate = Estimate.exact(ln_listed, particles=reservoir.particles())
                return
            if found:
                model, values = np.array(solver.get_model()), np.zeros(clauses.num_variables, np.bool_)
                values[: len(model)] = model > 0
                solver.add_clause(
                    np.where(values[clauses.counted], -1 - clauses.counted, 1 + clauses.counted).tolist()
                )
                self.offer(values[None])
                ln_weight = clauses.ln_weight(values)
                ln_listed, listed = float(np.logaddexp(ln_listed, ln_weight)), listed + 1
                self.estimate = Estimate(ln_lower=ln_listed)
                if self.problem.wants_particles:
                    reservoir.add(Particles("clauses", values[None].astype(np.int8), np.array([ln_weight])))
            counts = solver.accum_stats()
            total = (
                options.conflict_work * counts["conflicts"]
                + options.propagation_work * counts["propagations"]
            )
            per_conflict = max(total / (counts["conflicts"] + 1), options.conflict_work)
            yield (
                total
                - charged
                + options.call_work
                + bool(found) * 2 * options.literal_work * clauses.num_variables
            )
            charged = total
