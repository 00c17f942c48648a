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
from bpnn_lit.counter.stages.mini_buckets.blending import blend
from bpnn_lit.counter.stages.mini_buckets.elimination import BYTES_PER_ENTRY, PER_ENTRY, Eliminated, eliminate
from bpnn_lit.counter.stages.mini_buckets.exponents import Exponents
from bpnn_lit.counter.stages.mini_buckets.partition import Partition, entries_of, partition
from bpnn_lit.counter.stages.mini_buckets.products import Floats, Tables
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.graph.simplify.sweeping import breadth_first_order, mean_frontier
from bpnn_lit.nn.guide import GuideNetwork


def beam_order(simplified: Simplified) -> NDArray[np.int32]:
    """A narrow frontier lets the beam merge many assignments, which gains more than a low treewidth."""
    graph, order = simplified.core, simplified.order
    orders = [breadth_first_order(graph), *([order.variables] if order.entries < math.inf else [])]
    return min(orders, key=lambda each: mean_frontier(graph, each))


class MiniBuckets(RepeatedStage):
    name = "sampling"
    draws_exactly = is_slow_to_start = True
    _guide: Eliminated | None = None
    _graph: FactorGraph
    _order: NDArray[np.int32]
    _layout: beam.Layout
    _shifted: Floats
    _cap: int
    _is_hedged: bool
    _guide_work: float
    _beam_work: float

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        is_small = problem.simplified.reduced.num_edges <= options.largest_bucketed
        return (
            is_small and problem.tables is not None and problem.tables.cardinalities.max() <= beam.MOST_STATES
        )

    def set_up_work(self) -> float:
        """The least, since larger first mini-buckets are built only as far as the limit allows."""
        options = self.options
        return options.stage_work + options.bucketing_work * self.problem.simplified.core_variables

    def follow(self, lead: Self) -> None:
        """The guide is only read, so twins share it."""
        super().follow(lead)
        if lead._guide is not None:
            self._graph, self._order, self._layout = lead._graph, lead._order, lead._layout
            self._shifted, self._is_hedged = lead._shifted, lead._is_hedged
            self._guide, self._cap, self._guide_work, self._beam_work = (
                lead._guide,
                lead._cap,
                lead._guide_work,
                0.0,
            )

    def run_once(self, size: float) -> Generator[float, None, Run]:
        if self._guide is None:
            yield from self._start()
        elif self._beam_work > self.options.beam_share * self._guide_work and self._may_grow():
            yield from self._build(self._cap * self.options.bucket_growth)
        guide, options, problem = self._guide, self.options, self.problem
        if guide is None:  # Even the first mini-buckets do not fit in memory.
            self.is_finished = True
            return Run(-math.inf)
        if guide.ln_total == -math.inf or (guide.is_exact and not problem.wants_particles):
            return Run(guide.ln_total, is_exact=True)
        free = min(options.memory / 2, options.memory - BYTES_PER_ENTRY * len(guide.conditionals))
        room = free / beam.bytes_per_member(guide.partition, self._layout, problem.wants_particles)
        widest = min(room, options.most_extensions / guide.partition.cardinalities.max())
        self.largest_size = widest / options.first_beam
        width, before = max(int(min(options.first_beam * size, widest)), 1), self.work
        search = beam.Search(width, problem.wants_particles, problem.maximises, options.step_work)
        done = yield from beam.run_beam(guide, self._layout, search, self.rng)
        self._beam_work += self.work - before
        self.is_slow_to_start = False  # From here on, silence means that its beams die out.
        tally, doubt = done.tally[0], 0.0
        ln_z = guide.ln_total + float(tally["ln_total"])
        is_exact = not tally["is_thinned"] and (guide.is_exact or not tally["has_underflow"])
        if tally["is_thinned"] and not self._is_hedged:
            # Beams that follow one partition share its blind spots, and can all agree on a light mode.
            doubt = min(options.doubt_per_gap * (self.estimate.ln_upper - ln_z), options.meaningless)
        elif not (is_exact or tally["is_thinned"]):
            # Only underflow was lost, so every wider beam would agree. Nothing but a better guide can help.
            doubt = self.estimate.ln_upper - ln_z
            self._beam_work, self.is_finished = math.inf, not self._may_grow()
        if not problem.wants_particles or ln_z == -math.inf:
            return Run(ln_z, is_exact, doubt=doubt)
        count = min(width, options.particles_per_run(len(self._order)))
        count = options.exact_draws if is_exact or problem.maximises else count
        states = yield from beam.draw_paths(done, count, options.step_work, self.rng)
        states = states.astype(np.min_scalar_type(guide.partition.cardinalities.max()))
        return Run(
            ln_z, is_exact, Particles("tables", states[:, np.argsort(self._order)], np.zeros(count)), doubt
        )

    @property
    def _network(self) -> GuideNetwork | None:
        return None if self.problem.maximises else self.problem.guide

    def _start(self) -> Iterator[float]:
        problem, options = self.problem, self.options
        assert problem.tables is not None
        self._graph, self._order = problem.tables, beam_order(problem.simplified)
        yield 100.0 * self._graph.num_edges
        self._shifted = self._graph.ln_tables
        if network := self._network:
            self._shifted = network.ln_tables(self._graph)
            yield options.steering_work_for(network.bpnn, self._graph.num_edges)
        # A specialist's first mini-buckets can be too large for a short limit, or for memory.
        in_time = options.longest_run * self.budget.horizon / PER_ENTRY
        affordable = min(in_time, options.memory / 2 / BYTES_PER_ENTRY) / len(self._order)
        yield from self._build(int(min(options.first_bucket, max(affordable, Options.first_bucket))))

    def _may_grow(self) -> bool:
        assert self._guide is not None
        options, entries = self.options, len(self._guide.conditionals)
        return (
            not self._guide.is_exact
            and self._cap * options.bucket_growth <= options.largest_bucket
            and BYTES_PER_ENTRY * entries * options.bucket_growth <= options.memory / 2
            and self._guide_work * options.bucket_growth <= options.longest_run * self.budget.horizon
        )

    def _build(self, cap: int) -> Iterator[float]:
        options, before, network = self.options, self.work, self._network
        found = yield from partition(self._graph, self._order, cap)
        plans = [(found, network)]
        # Smaller mini-buckets hedge the guide. They also give the bound, which a network's messages do not.
        if not found.is_whole and (network or cap > Options.first_bucket):
            smaller = yield from partition(self._graph, self._order, cap // options.bound_ratio)
            plans.insert(0, (smaller, None))
        ends = np.cumsum([entries_of(each).sum() for each, _ in plans])
        # Half is kept for the beams, but the first have nothing to fall back on.
        if BYTES_PER_ENTRY * ends[-1] > options.memory / (2 if self._guide else 1):
            self._cap = options.largest_bucket
            return
        self._guide = None  # So that this stage does not hold both.
        conditionals, guides = np.empty(ends[-1]), []
        for plan, room in zip(plans, np.split(conditionals, ends[:-1]), strict=True):
            guides.append((yield from self._eliminate(*plan, room)))
        self._guide = blend(guides, conditionals) if len(guides) > 1 else guides[0]
        self._layout, self._is_hedged = beam.Layout.of(found, self.rng), len(guides) > 1
        yield options.summary_work + 20.0 * len(found.members)
        self._cap, self._guide_work, self._beam_work = cap, self.work - before, 0.0

    def _eliminate(
        self, found: Partition, network: GuideNetwork | None, conditionals: Floats
    ) -> Generator[float, None, Eliminated]:
        tables = Tables.of(found, self._shifted if network else self._graph.ln_tables)
        exponents, step_work = Exponents.of(found, network, self.problem.maximises), self.options.step_work
        done = yield from eliminate(
            self._graph, found, tables._replace(conditionals=conditionals), exponents, step_work
        )
        if network is None or done.is_exact:
            self.estimate = replace(self.estimate, ln_upper=min(self.estimate.ln_upper, done.ln_total))
        return done
