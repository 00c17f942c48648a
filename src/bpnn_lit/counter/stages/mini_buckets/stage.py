"""The stage: ever wider beams, and ever larger mini-buckets to guide them."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.repeated import RepeatedStage, Run
from bpnn_lit.counter.stage import Particles
from bpnn_lit.counter.stages.mini_buckets import beam
from bpnn_lit.counter.stages.mini_buckets.bound import BYTES_PER_ENTRY, Bound, eliminate, entries_of
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.sweeping import breadth_first_order, mean_frontier


class MiniBuckets(RepeatedStage):
    name = "sampling"
    draws_exactly = True
    _bound: Bound | None = None
    _graph: FactorGraph
    _order: NDArray[np.int32]
    _layout: beam.Layout
    _cap: int
    _bound_work: float
    _beam_work: float

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        is_small = problem.simplified.reduced.num_edges <= options.largest_bucketed
        return (
            is_small and problem.tables is not None and problem.tables.cardinalities.max() <= beam.MOST_STATES
        )

    def set_up_work(self) -> float:
        return self.options.stage_work + self.options.bucketing_work * self.problem.simplified.core_variables

    def follow(self, lead: Self) -> None:
        """The guide is only read, so twins share it."""
        super().follow(lead)
        if lead._bound is not None:
            self._graph, self._order, self._layout = lead._graph, lead._order, lead._layout
            self._bound, self._cap, self._bound_work, self._beam_work = (
                lead._bound,
                lead._cap,
                lead._bound_work,
                0.0,
            )

    def run_once(self, size: float) -> Generator[float, None, Run]:
        if self._bound is None:
            yield from self._start()
        elif self._beam_work > self.options.beam_share * self._bound_work and self._may_grow():
            yield from self._build(self._cap * self.options.bucket_growth)
        bound, options, problem = self._bound, self.options, self.problem
        assert bound is not None
        if bound.ln_upper == -math.inf or (bound.is_exact and not problem.wants_particles):
            return Run(bound.ln_upper, is_exact=True)
        room = (
            options.memory / 2 / beam.bytes_per_member(bound.partition, self._layout, problem.wants_particles)
        )
        widest = min(room, options.most_extensions / bound.partition.cardinalities.max())
        self.largest_size = widest / options.first_beam
        width, before = max(int(min(options.first_beam * size, widest)), 1), self.work
        search = beam.Search(width, problem.wants_particles, problem.maximises, options.step_work)
        done = yield from beam.run_beam(bound, self._layout, search, self.rng)
        self._beam_work += self.work - before
        tally, doubt = done.tally[0], 0.0
        ln_z = bound.ln_upper + float(tally["ln_total"])
        is_exact = not tally["is_thinned"] and (bound.is_exact or not tally["has_underflow"])
        if not (is_exact or tally["is_thinned"]):
            # Only underflow was lost, so every wider beam would agree. Nothing but a better guide can help.
            doubt, self._beam_work, self.is_finished = bound.ln_upper - ln_z, math.inf, not self._may_grow()
        if not problem.wants_particles or ln_z == -math.inf:
            return Run(ln_z, is_exact, doubt=doubt)
        count = min(width, options.particles_per_run(len(self._order)))
        count = options.exact_draws if is_exact or problem.maximises else count
        states = yield from beam.draw_paths(done, count, options.step_work, self.rng)
        states = states.astype(np.min_scalar_type(bound.partition.cardinalities.max()))
        return Run(
            ln_z, is_exact, Particles("tables", states[:, np.argsort(self._order)], np.zeros(count)), doubt
        )

    def _start(self) -> Iterator[float]:
        graph, order = self.problem.tables, self.problem.simplified.order
        assert graph is not None
        # A narrow frontier lets the beam merge many assignments, which gains more than a low treewidth.
        orders = [breadth_first_order(graph), *([order.variables] if order.entries < math.inf else [])]
        self._graph, self._order = graph, min(orders, key=lambda each: mean_frontier(graph, each))
        yield 100.0 * graph.num_edges
        yield from self._build(self.options.first_bucket)

    def _may_grow(self) -> bool:
        assert self._bound is not None
        options, entries = self.options, len(self._bound.conditionals)
        return (
            not self._bound.is_exact
            and self._cap * options.bucket_growth <= options.largest_bucket
            and BYTES_PER_ENTRY * entries * options.bucket_growth <= options.memory / 2
            and self._bound_work * options.bucket_growth <= options.longest_run * self.budget.horizon
        )

    def _build(self, cap: int) -> Iterator[float]:
        options, before = self.options, self.work
        found = yield from partition(self._graph, self._order, cap)
        if self._bound and BYTES_PER_ENTRY * entries_of(found).sum() > options.memory / 2:
            self._cap = options.largest_bucket
            return
        self._bound = None  # So that this stage does not hold both.
        self._bound = yield from eliminate(self._graph, found, self.problem.maximises, options.step_work)
        self.estimate = replace(self.estimate, ln_upper=min(self.estimate.ln_upper, self._bound.ln_upper))
        self._layout = beam.Layout.of(found, self.rng)
        yield options.summary_work + 20.0 * len(found.members)
        self._cap, self._bound_work, self._beam_work = cap, self.work - before, 0.0
