"""The search for a cheap contraction tree that fits in memory, by simulated annealing with slicing."""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.graph.simplify.ordering import SWEEP, Order, best_order, ordering_work
from bpnn_lit.solvers.tensors.pairwise import CACHED, PER_CALL, PER_ENTRY, PER_PRODUCT, PER_UNCACHED
from bpnn_lit.solvers.tensors.passes import Network
from bpnn_lit.solvers.tensors.tree import Tree, rotate, tree_of_order, with_slice

_QUANTILES = (np.arange(256) + 0.5) / 256
_PER_MOVE, _PER_WORD, _PER_LEAF = 18.0, 1.3, 4000.0  # Measured, in ticks.


class TreeSearch:
    """Each round anneals twice as long as the last, from the best tree or from a new greedy order.

    Attributes:
        best: the cheapest tree so far that fits, if any is within reach.
        cost: the ticks that contracting it takes; until there is one, what the cheapest unsliced tree would.
        sweeps: of the next round.
    """

    def __init__(
        self, network: Network, semiring: int, taped: bool, options: Options, rng: np.random.Generator
    ) -> None:
        self.network, self.taped, self.options, self.rng = network, taped, options, rng
        self.per_product, self.sweeps = PER_PRODUCT[semiring], options.first_sweeps
        self.best: Tree | None = None
        self.whole: Tree | None = None
        self.cost, self._attempts = math.inf, itertools.count(SWEEP)

    def start(self, order: Order) -> Iterator[float]:
        """From an order that is at hand, or else a greedy one. `cost` stays infinite if all are too wide."""
        self.whole = yield from self._tree_of(order)
        for attempt in (SWEEP, 0):
            self.whole = self.whole or (yield from self._greedy_tree(attempt))
        if self.whole is not None:
            self.cost, self.best = self.cost_of(self.whole), self.whole if self._fits(self.whole) else None

    def use(self, semiring: int) -> None:
        """Price the trees for another semiring from now on."""
        self.per_product = PER_PRODUCT[semiring]
        if tree := self.best or self.whole:
            self.cost = self.cost_of(tree)

    @property
    def least_cost(self) -> float:
        """Of any tree: that of its calls."""
        return PER_CALL * 2 * len(self.network.scopes)

    def improve(self, reach: float) -> Iterator[float]:
        """One round. A tree that costs more than `reach` as it is, is not worth slicing."""
        assert self.whole is not None
        starts = [self.whole]
        if self.sweeps >= 4 * self.options.first_sweeps and (
            fresh := (yield from self._greedy_tree(next(self._attempts)))
        ):
            starts.append(fresh)
        for start in starts:
            annealed = yield from self._annealed(start, self.sweeps // len(starts), self.options.hottest_tree)
            self.whole = min(self.whole, annealed, key=self.cost_of)
        yield from self._slice(self.whole, reach)
        self.sweeps *= 2

    def _slice(self, tree: Tree, reach: float) -> Iterator[float]:
        """Until it fits, and then for as long as smaller tables make up for doing some work again."""
        warm, before = math.sqrt(self.options.hottest_tree * self.options.coldest_tree), math.inf
        while True:
            cost, fits = self.cost_of(tree), self._fits(tree)
            if self.best is None or (fits and cost < self.cost):
                self.best, self.cost = tree if fits else None, cost
            if fits and (cost > before or tree.sizes[len(self.network.scopes) :].max() <= CACHED):
                return
            if cost > min(reach, 2 * self.cost):
                return
            sliced, before = with_slice(tree, self.per_product, PER_ENTRY), cost if fits else math.inf
            tree = yield from self._annealed(sliced, self.sweeps // 8, warm)

    def cost_of(self, tree: Tree) -> float:
        one = (
            self.per_product * tree.products.sum() + PER_ENTRY * tree.sizes.sum() + PER_CALL * len(tree.sizes)
        )
        one += PER_UNCACHED * tree.sizes[tree.sizes > CACHED].sum()
        return float(one) * math.prod(self.network.cardinalities[variable] for variable in tree.sliced)

    def _fits(self, tree: Tree) -> bool:
        """Whether the most entries that are held at one time do, or no table is left to slice."""
        held = tree.most_held(self.taped)
        return bool(8 * held <= self.options.memory or tree.sizes[len(self.network.scopes) :].max() == 1)

    def _annealed(self, start: Tree, sweeps: int, hottest: float) -> Generator[float, None, Tree]:
        options, tree, best, lowest = self.options, start.copy(), start, self.cost_of(start)
        per_sweep = len(tree.sizes) / 2 * (_PER_MOVE + _PER_WORD * tree.legs.shape[1])
        each, at_once = 1 + sweeps // options.tree_temperatures, 1 + int(options.step_work / per_sweep)
        floor = options.tree_floor * (self.per_product * tree.products.sum() + PER_ENTRY * tree.sizes.sum())
        for exponent in np.geomspace(hottest, options.coldest_tree, options.tree_temperatures):
            slack = _QUANTILES ** (-1 / exponent)
            for done in range(0, each, at_once):
                count = min(at_once, each - done)
                rotate(tree, self.per_product, PER_ENTRY, floor, slack, count, self.rng.integers(2**63))
                yield PER_CALL + count * per_sweep
            if (cost := self.cost_of(tree)) < lowest:
                best, lowest, floor = tree.copy(), cost, floor * cost / lowest
        return best

    def _greedy_tree(self, attempt: int) -> Generator[float, None, Tree | None]:
        graph = self.network.graph
        structure = graph.cardinalities.copy(), graph.scope_offsets.copy(), graph.scope_variables.copy()
        order = best_order(*structure, budget=self.options.widest_start, tries=[attempt])
        yield ordering_work(graph.num_variables)
        return (yield from self._tree_of(order))

    def _tree_of(self, order: Order) -> Generator[float, None, Tree | None]:
        if order.entries > self.options.widest_start:
            return None
        tree = tree_of_order(self.network.graph.cardinalities, self.network.scopes, order.variables.tolist())
        yield 10 * PER_CALL + _PER_LEAF * len(self.network.scopes)
        return tree
