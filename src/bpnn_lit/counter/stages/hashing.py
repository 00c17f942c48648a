"""Count the solutions in random cells, as ApproxMC does (Chakraborty, Meel and Vardi, 2013).

A cell is what m random XORs leave. It holds each solution with chance 2^-m, and no two are more often in it
together than if they were independent. So its count has mean Z / 2^m and at most that variance, however the
solutions lie. Where ApproxMC takes a median for a guarantee, this pools its cells as Poisson counts.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from bpnn_lit.counter.cdcl.listing import list_more, new_listing
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage, Status
from bpnn_lit.counter.unbiased import markov_lower_bound
from bpnn_lit.graph.clauses import Clauses

_LN_2 = math.log(2)


class Plan(NamedTuple):
    """The next cell's XORs, and about how many solutions they should leave."""

    xors: int
    size: float


class Cell(NamedTuple):
    """It is not complete if it held far more solutions than were planned, and was given up."""

    xors: int
    found: int
    is_complete: bool = True
    work: float = 0.0

    @property
    def ln_count(self) -> float:
        """Of an unbiased estimate of the count, or of less if the cell is not complete."""
        return math.log(self.found) + self.xors * _LN_2 if self.found else -math.inf


class Hashing(Stage):
    """It begins with tiny cells, which are mostly empty and cost little to search, and lets them grow."""

    name = "sampling"
    is_random = is_slow_to_start = takes_projection = True
    _plan: Plan | None = None

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        """Weights would void the bound on the variance. Without a projection the XORs are too long."""
        return problem.is_projected and problem.clauses is not None and not problem.clauses.ln_weights.any()

    def set_up_work(self) -> float:
        return self.options.literal_work * len(self.clauses.literals) + super().set_up_work()

    def follow(self, lead: Self) -> None:
        self._plan = lead._plan

    def steps(self) -> Iterator[float]:
        options, counted, cells = self.options, len(self.clauses.counted), list[Cell]()
        reservoir = Reservoir(options, self.rng)
        self._plan = self._plan or Plan(max(counted - options.hashing_stride, 0), options.first_cell)
        while self._plan.xors * (counted - self._plan.xors) / 2 <= options.most_hashed_edges:
            cell = yield from self._search(self._plan, in_cell := Reservoir(options, self.rng))
            if cell is None:
                return
            if cell.is_complete and not cell.xors:
                ln_z = cell.ln_count + self.clauses.ln_constant
                self.estimate = Estimate.exact(ln_z, particles=in_cell.particles())
                return
            if cell.is_complete and (particles := in_cell.particles()) is not None:
                reservoir.add(particles)
            cells.append(cell)
            self._summarise(cells, reservoir.particles())
            self._plan = self._next_plan(self._plan, cells)
            yield options.summary_work

    def _search(self, plan: Plan, reservoir: Reservoir) -> Generator[float, None, Cell | None]:
        """None if the solver cannot go on."""
        options, before, variables = self.options, self.work, self.clauses.num_variables
        clauses, most = hashed(self.clauses, plan.xors, self.rng), math.ceil(options.overfull * plan.size)
        solver, wanted = new_solver(clauses, options.search_room), self.problem.wants_particles
        listing = new_listing(clauses, min(options.listed_at_once(variables), most), variables * wanted)
        found, charged, is_complete = 0, solver.ticks, False
        yield options.cell_work + options.loading_work * len(clauses.literals)
        while found < most and not is_complete:
            listing = listing._replace(ln_found=listing.ln_found[: most - found])
            more, is_complete = list_more(solver, listing, self.step_work / solver.ticks_per_visit)
            if solver.has_overflowed:
                return None
            if more and wanted:
                reservoir.add(Particles("clauses", listing.solutions[:more].copy(), np.zeros(more)))
            found += more
            yield solver.ticks - charged + options.call_work
            charged = solver.ticks
        return Cell(plan.xors, found, is_complete, self.work - before)

    def _summarise(self, cells: Sequence[Cell], particles: Particles | None) -> None:
        if not (most := max(cell.found for cell in cells)):
            return
        ln_least = markov_lower_bound([cell.ln_count for cell in cells], self.options.risk)
        ln_lower = max(ln_least, math.log(most)) + self.clauses.ln_constant
        ln_count, error = pooled(cells)
        self.estimate = Estimate(ln_lower=ln_lower)
        if ln_count > -math.inf:
            ln_z = ln_count + self.clauses.ln_constant
            self.estimate = Estimate(
                Status.SAMPLED, ln_z, error, ln_lower, particles=particles, sees_every_mode=True
            )

    def _next_plan(self, plan: Plan, cells: Sequence[Cell]) -> Plan:
        options, last, counted = self.options, cells[-1], len(self.clauses.counted)
        if not last.is_complete:
            # The next may hold more, so that empty and overfull cells cannot take turns for ever.
            return Plan(min(plan.xors + options.hashing_stride // 2, counted), plan.size * options.growth)
        if not (found := sum(cell.found for cell in cells if cell.is_complete)):
            # Far from both ends, and with no solution in sight, it gallops.
            is_far = not any(cell.found for cell in cells)
            leap = min((counted - plan.xors) // 2, plan.xors // 4) if is_far else 0
            return Plan(max(plan.xors - max(leap, options.hashing_stride), 0), plan.size)
        bits = pooled(cells)[0] / _LN_2
        room = options.longest_cell * max(self.budget.horizon, 0.0) / last.work
        affordable = 2 ** (bits - last.xors) * room ** (1 / options.cell_exponent)
        enough = (options.quantile / max(options.tolerance, options.least_error)) ** 2
        size = max(min(options.cell_growth * found, max(enough, found), affordable), options.first_cell)
        return Plan(min(max(round(bits - math.log2(size)), 0), counted), size)


def hashed(clauses: Clauses, xors: int, rng: np.random.Generator) -> Clauses:
    """A random cell. Each XOR has a variable of its own, and about half of those that are no XOR's own.

    That is the form that Gauss-Jordan elimination would give, in which unit propagation does the most. The
    least used variables are the XORs' own, since the formula is likeliest to allow any values of those.
    """
    if not xors:
        return clauses
    variables = clauses.counted[np.argsort(clauses.degrees[clauses.counted], kind="stable")]
    own, shared = variables[:xors], variables[xors:]
    literals = np.column_stack([np.tile(2 * shared, (xors, 1)), 2 * own + rng.integers(2, size=xors)])
    is_member = np.column_stack([rng.random((xors, len(shared))) < 0.5, np.ones(xors, np.bool_)])
    return clauses.with_xors(literals[is_member].astype(np.int32), is_member.sum(1))


def pooled(cells: Sequence[Cell]) -> tuple[float, float]:
    """ln of the count that the complete cells make likeliest, and its error."""
    sizes, xors = np.array([(cell.found, cell.xors) for cell in cells if cell.is_complete]).reshape(-1, 2).T
    if not (found := sizes.sum()):
        return -math.inf, math.inf
    ln_count = math.log(found) - float(np.logaddexp.reduce(-_LN_2 * xors))
    means = np.exp(ln_count - _LN_2 * xors)
    telling = means >= 1
    freedom = max(telling.sum() - 1, 1)
    # Pearson's statistic, over its mean and two deviations: the variance is known, so less is only chance.
    scatter = ((sizes - means)[telling] ** 2 / means[telling]).sum() / (freedom + 2 * math.sqrt(2 * freedom))
    return ln_count, math.sqrt(max(scatter, 1.0) / (found - 0.5))  # Nearly the deviation of ln Gamma(found).
