"""Count by listing every solution. What has been listed so far is a lower bound."""

import math
from collections.abc import Iterator

import numpy as np

from bpnn_lit.counter.cdcl.listing import list_more, new_listing
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage


class Enumeration(Stage):
    name = "sat"
    is_exhaustive = takes_projection = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None

    def set_up_work(self) -> float:
        return self.options.literal_work * len(self.clauses.literals) + super().set_up_work()

    def steps(self) -> Iterator[float]:
        clauses, options, wanted = self.clauses, self.options, self.problem.wants_particles
        solver, variables = new_solver(clauses, int(options.search_room)), clauses.num_variables
        listing = new_listing(clauses, options.listed_at_once(variables), variables * wanted)
        ln_listed, charged, reservoir = -math.inf, 0.0, Reservoir(options, self.rng)
        while not solver.has_overflowed:
            found, is_complete = list_more(solver, listing, self.step_work / solver.ticks_per_visit)
            if found:
                ln_found = listing.ln_found[:found] + clauses.ln_constant
                ln_sum = ln_found.max() + math.log(np.exp(ln_found - ln_found.max()).sum())
                ln_listed = float(np.logaddexp(ln_listed, ln_sum))
                if wanted:
                    reservoir.add(Particles("clauses", listing.solutions[:found].copy(), ln_found))
            if is_complete:
                self.estimate = Estimate.exact(ln_listed, particles=reservoir.particles())
                return
            self.estimate = Estimate(ln_lower=ln_listed)
            yield solver.ticks - charged + options.call_work
            charged = solver.ticks
