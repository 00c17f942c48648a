"""Variable elimination along a tree that is found by annealing, with conditioning to fit memory.

See Dechter's bucket elimination (1999), and for trees and slices Gray and Kourtis (2021).
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage
from bpnn_lit.counter.tree_search import TreeSearch
from bpnn_lit.graph.simplify.ordering import MAX_VARIABLES, ordering_work
from bpnn_lit.solvers.tensors.drawing import PER_DRAW
from bpnn_lit.solvers.tensors.pairwise import PER_PRODUCT, OutOfRangeError
from bpnn_lit.solvers.tensors.passes import Network
from bpnn_lit.solvers.tensors.tiles import LN_MAX, LN_SUM, SUM
from bpnn_lit.solvers.tensors.tree import Tree

_PASSES_FOR_BELIEFS = 3  # Each contraction on the way up has two on the way down.


class Elimination(Stage):
    name = "elimination"
    draws_exactly = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        simplified = problem.simplified
        is_too_wide = simplified.is_ordered and simplified.order.entries > options.widest_start
        return simplified.core_variables <= MAX_VARIABLES and not is_too_wide and problem.tables is not None

    def set_up_work(self) -> float:
        simplified = self.problem.simplified
        ordering = 0.0 if simplified.is_ordered else 2 * ordering_work(simplified.core_variables)
        return self.options.stage_work + ordering

    def first_hope(self) -> float:
        return self.set_up_work() + self._hoped(PER_PRODUCT[SUM] * self.problem.simplified.order.entries, 1)

    def _hoped(self, cost: float, length: float) -> float:
        """Of a tree's cost, before an annealing that is `length` times the first. Early ones gain most."""
        return cost / (1 + self.options.hoped_gain / length**2)

    def steps(self) -> Iterator[float]:
        assert self.problem.tables is not None
        problem, network = self.problem, Network(self.problem.tables)
        self.is_taped = problem.wants_particles or problem.wants_beliefs
        semiring = LN_MAX if problem.maximises else SUM
        search = TreeSearch(network, semiring, self.is_taped, self.options, self.rng)
        yield from search.start(problem.simplified.order)
        try:
            if tree := (yield from self._search(search)):
                yield from self._contract(network, tree, semiring)
        except OutOfRangeError:
            search.use(LN_SUM)
            if tree := (yield from self._search(search)):
                yield from self._contract(network, tree, LN_SUM)

    @property
    def _draws(self) -> int:
        return self.options.exact_draws if self.problem.wants_particles else 0

    def _search(self, search: TreeSearch) -> Generator[float, None, Tree | None]:
        """Until more of it would cost more than it is likely to save; None if no tree is within reach."""
        options, passes = self.options, _PASSES_FOR_BELIEFS if self.problem.wants_beliefs else 1
        drawing = PER_DRAW * self._draws * len(search.network.cardinalities)
        while search.cost < math.inf:
            cost = passes * search.cost + drawing
            # Annealing cannot shorten the calls, only the arithmetic.
            arithmetic = passes * (search.cost - search.least_cost)
            searching = max(options.search_share * arithmetic - self.work, 0)
            is_pressed = 2 * (cost + self.work) > self.budget.horizon
            is_due = not searching or (is_pressed and self.work > options.pressed_share * cost)
            if search.best is not None and is_due and cost < self.budget.horizon:
                self.estimate = replace(self.estimate, work_to_finish=cost)
                return search.best
            reach = options.out_of_reach * self.budget.horizon
            if search.sweeps > options.fair_sweeps and cost > reach:
                break
            hoped = self._hoped(arithmetic + searching, search.sweeps / options.first_sweeps)
            self.estimate = replace(self.estimate, work_to_finish=cost - arithmetic + hoped)
            yield from search.improve(self.budget.horizon)
        self.estimate = replace(self.estimate, work_to_finish=math.inf)
        return None

    def _contract(self, network: Network, tree: Tree, semiring: int) -> Iterator[float]:
        cost, start = self.estimate.work_to_finish, self.work
        for spent in (
            self._best_slice(network, tree)
            if semiring == LN_MAX
            else self._sum_slices(network, tree, semiring)
        ):
            left = max(cost - (self.work + spent - start), self.options.step_work)
            self.estimate = replace(self.estimate, work_to_finish=left) if spent > 1e5 else self.estimate
            yield spent

    def _best_slice(self, network: Network, tree: Tree) -> Iterator[float]:
        for part in network.slices(tree, LN_MAX, taped=True):
            if (ln_best := (yield from part.ln_total(taped=True))) > self.estimate.ln_lower:
                best = Particles("tables", (yield from part.draw(self.rng, 1)), np.zeros(1))
                self.estimate = replace(self.estimate, ln_lower=ln_best, particles=best)
        self.estimate = Estimate.exact(self.estimate.ln_lower, particles=self.estimate.particles)

    def _sum_slices(self, network: Network, tree: Tree, semiring: int) -> Iterator[float]:
        graph, problem, ln_z = network.graph, self.problem, -math.inf
        draws = self._draws
        states = np.zeros((draws, graph.num_variables), np.int32)
        ln_beliefs = np.full(len(graph.ln_tables) if problem.wants_beliefs else 0, -np.inf)
        for part in network.slices(tree, semiring, self.is_taped):
            if (ln_part := (yield from part.ln_total(self.is_taped))) == -math.inf:
                continue
            ln_z = float(np.logaddexp(ln_z, ln_part))
            self.estimate = replace(self.estimate, ln_lower=max(ln_z, self.estimate.ln_lower))
            if problem.wants_beliefs:
                yield from part.add_beliefs(ln_beliefs)
            elif draws:  # Each is replaced with the chance that it belongs to this slice, of those so far.
                replaced = np.flatnonzero(self.rng.random(draws) < math.exp(ln_part - ln_z))
                states[replaced] = yield from part.draw(self.rng, len(replaced))
        self.estimate = Estimate.exact(ln_z)
        if ln_z > -math.inf and problem.wants_beliefs:
            self.estimate = replace(self.estimate, ln_beliefs=ln_beliefs - ln_z)
        elif ln_z > -math.inf and draws:
            self.estimate = replace(self.estimate, particles=Particles("tables", states, np.zeros(draws)))
