"""Exact rewriting of a graph of tables. With a cap it simplifies; along a full order it solves."""

import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import TABLE, FactorGraph, offsets_of
from bpnn_lit.graph.simplify import buckets, prefetching, records, steps
from bpnn_lit.graph.simplify.extension import States, extend_summed, uniforms_for
from bpnn_lit.graph.simplify.records import FREE, NONE, WIDEST_TABLE
from bpnn_lit.graph.simplify.recovery import recover


class Query(enum.Enum):
    """What must be recoverable after a graph is rewritten."""

    LN_Z = "nothing more"
    SAMPLES = "assignments of the whole graph, from those of the core"
    MARGINALS = "those too, and every marginal from the core's beliefs"
    MOST_LIKELY = "the heaviest assignment, from the core's; Z is not kept"


class _OutOfRangeError(Exception):
    """Potentials are too far apart to be multiplied as they are."""


class Contraction:
    """A graph being rewritten, with Z unchanged throughout. Make one with `contract`."""

    def __init__(self, graph: FactorGraph, in_logs: bool, query: Query) -> None:
        widths = np.diff(graph.scope_offsets)[graph.kinds != TABLE]
        wide = widths > WIDEST_TABLE
        chain_links = int((widths[wide] - 3).sum())
        entries = len(graph.ln_tables) + int((1 << widths[~wide]).sum()) + 16 * chain_links
        # Room that is never written costs nothing, and growing an array copies it.
        edges = 4 * (graph.num_edges + 2 * chain_links) + 4 * steps.MAX_AXES

        self.original_variables, self.query = graph.num_variables, query
        self.runs = np.zeros(1, records.RUN)
        self.run = self.runs[0]
        self.run["ln_constant"], self.run["pending"] = graph.ln_constant, NONE
        self.run["in_logs"], self.run["taped"] = in_logs, query is Query.MARGINALS
        self.run["maximises"] = query is Query.MOST_LIKELY
        self.run["scattered"] = prefetching.is_scattered(graph)
        self.variables = np.zeros(graph.num_variables + chain_links, records.VARIABLE)
        self.factors = np.empty(
            2 * (graph.num_factors + chain_links + len(self.variables)) + 64, records.FACTOR
        )
        self.members, self.links = np.empty(edges, np.int32), np.empty(edges, records.LINK)
        # This one is filled to its end and then compacted, which costs less than fresh pages do.
        self.values = np.empty(entries + min(entries, max(entries // 4, 2**19)) + 65536)
        self.axes = np.empty(2 * steps.MAX_AXES, np.int32)
        self.offsets = np.empty(buckets.BLOCK, np.uint32)
        self.queue = np.empty(len(self.variables) + 1, np.int32)
        records.load(
            self.runs, self.variables, self.factors, self.members, self.links, self.values, graph.arrays
        )
        self.loaded = int(self.run["factors"])
        self.absorb()

    @property
    def ln_constant(self) -> float:
        return float(self.run["ln_constant"])

    @property
    def work(self) -> int:
        return int(self.run["work"])

    @property
    def remaining(self) -> NDArray[np.int64]:
        """The core's variables. Numbers past the graph's own are the links of chains."""
        if self.ln_constant == -math.inf:
            return np.zeros(0, np.int64)
        return (self.variables["state"] == FREE).nonzero()[0]

    def absorb(self) -> None:
        """Propagate zeros, and multiply each factor that is not unary into one that contains it."""
        steps.push_all(self.runs, self.factors)
        self._advance(0, requeue=False)

    def sum_out_cheap(self, *caps: int) -> None:
        """For each cap in turn, sum out variables while the product of their factors has no more entries."""
        for cap in caps:
            if not self._fill_queue(self.remaining):
                break
            self._advance(cap, requeue=True)

    def sum_out(self, variables: NDArray[Any]) -> None:
        """Sum out these variables, of those `remaining`, in this order and whatever that costs."""
        if self._fill_queue(variables):
            self._advance(2**40, requeue=False)

    def structure(self) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int32]]:
        """The core's cardinalities, scope offsets and scope variables."""
        return self._export(with_tables=False)[:3]

    def core(self) -> FactorGraph:
        cardinalities, scope_offsets, scopes, table_offsets, ln_tables = self._export(with_tables=True)
        kinds, negated = np.full(len(scope_offsets) - 1, TABLE, np.uint8), np.zeros(len(scopes), np.bool_)
        return FactorGraph(
            cardinalities, kinds, scope_offsets, scopes, negated, table_offsets, ln_tables, self.ln_constant
        )

    def ln_marginals(
        self, core_marginals: NDArray[Any] | None = None, core_beliefs: NDArray[Any] | None = None
    ) -> list[NDArray[np.float64]]:
        """ln of every original variable's marginal. Needs Query.MARGINALS, and Z above zero.

        Args:
            core_marginals: over the core's (variable, state), if there is a core.
            core_beliefs: aligned with the core's `ln_tables`.
        """
        factors, variables = self.factors[: self.run["factors"]], self.variables
        ln_beliefs = np.full(self.run["values"], -np.inf)
        ln_beliefs[factors["table"][factors["arity"] == 0]] = 0.0
        starts = offsets_of(variables["cardinality"])
        flat = np.full(starts[-1], -np.inf)
        fixed = variables["state"] >= 0
        flat[starts[:-1][fixed] + variables["state"][fixed]] = 0.0
        if core_marginals is not None and core_beliefs is not None:
            with np.errstate(divide="ignore"):
                flat[np.repeat(variables["state"] == FREE, variables["cardinality"])] = np.log(core_marginals)
                ln_beliefs[np.repeat(factors["alive"], factors["size"])] = np.log(core_beliefs)
        self.run["wanted"] = factors["size"].max(initial=1)
        made = factors[factors["summed"] != NONE]
        self.run["wanted"] = (made["size"] * variables["cardinality"][made["summed"]]).max(
            initial=self.run["wanted"]
        )
        self.make_room()
        work = self.runs, variables, self.factors, self.members, self.values, self.axes, self.offsets
        recover(*work, self.loaded, ln_beliefs, starts, flat)
        # Approximate beliefs can put a little mass where a removed factor allows none.
        totals = np.logaddexp.reduceat(flat, starts[:-1]) if len(flat) else flat
        flat[np.repeat(totals == -np.inf, variables["cardinality"])] = 0.0
        totals = np.where(totals == -np.inf, np.log(variables["cardinality"]), totals)
        flat -= np.repeat(totals, variables["cardinality"])
        return np.split(flat, starts[1:])[: self.original_variables]

    def extend(self, core: States, rng: np.random.Generator | None) -> States:
        """Assignments of the core that have some weight, as assignments of the graph. Not for Query.LN_Z."""
        states = np.tile(self.variables["state"], (len(core), 1))
        states[:, self.remaining] = core
        tape = self.variables, self.factors[: self.run["factors"]], self.members, self.values
        weights = np.empty(self.variables["cardinality"].max(initial=1))
        extend_summed(bool(self.run["in_logs"]), *tape, weights, uniforms_for(states, rng), states)
        return states[:, : self.original_variables]

    def _fill_queue(self, order: NDArray[Any]) -> bool:
        self.queue[: len(order)] = order
        self.variables["queued"][order] = True
        self.run["queue_start"], self.run["queue_length"] = 0, len(order)
        return len(order) > 0

    def _advance(self, cap: int, requeue: bool) -> None:
        while not steps.advance(
            self.runs,
            self.variables,
            self.factors,
            self.members,
            self.links,
            self.values,
            self.axes,
            self.offsets,
            self.queue,
            cap,
            requeue,
        ):
            self.make_room()
        if self.run["out_of_range"]:
            raise _OutOfRangeError

    def make_room(self, factors: int = 1) -> None:
        """Grow the arrays to take that many more factors, and the entries that the run wants."""
        run = self.run
        if run["factors"] + factors > len(self.factors):
            self.factors = _grown(self.factors, run["factors"], len(self.factors) * 3 // 2 + factors)
        if run["members"] + (members := factors * steps.MAX_AXES) > len(self.members):
            self.members = _grown(self.members, run["members"], len(self.members) * 3 // 2 + members)
            self.links = _grown(self.links, run["links"], len(self.members))
        if run["values"] + run["wanted"] > len(self.values):
            if not run["taped"] and self.query is Query.LN_Z:
                records.compact(self.runs, self.factors, self.values)
            # Enough to spare that the next compaction, which visits every factor, is far off.
            length = 2 * run["values"] + run["wanted"] * 3 // 2 + run["factors"]
            if length > len(self.values):
                self.values = _grown(self.values, run["values"], length)

    def _export(self, with_tables: bool) -> tuple[Any, ...]:
        remaining = self.remaining
        factors = self.factors[: self.run["factors"] if len(remaining) else 0]
        alive = factors["alive"]
        scope_offsets, table_offsets = offsets_of(factors["arity"][alive]), offsets_of(factors["size"][alive])
        scopes = np.empty(scope_offsets[-1], np.int32)
        ln_tables = np.empty(table_offsets[-1] if with_tables else 0)
        if len(remaining):
            names = np.empty(len(self.variables), np.int32)
            names[remaining] = np.arange(len(remaining))
            records.export(self.runs, self.factors, self.members, self.values, names, scopes, ln_tables)
        return self.variables["cardinality"][remaining], scope_offsets, scopes, table_offsets, ln_tables


def contract(
    graph: FactorGraph, plan: Callable[[Contraction], object], query: Query = Query.LN_Z
) -> Contraction:
    """Load `graph` and apply `plan` to it: on potentials, which is faster, or else on their logarithms."""
    graph.refuse_projection("elimination")
    if query in (Query.LN_Z, Query.SAMPLES):
        try:
            contraction = Contraction(graph, False, query)
            plan(contraction)
            return contraction
        except _OutOfRangeError:
            pass
    contraction = Contraction(graph, True, query)
    plan(contraction)
    return contraction


def _grown(array: NDArray[Any], used: int, length: int) -> NDArray[Any]:
    larger = np.empty(length, array.dtype)
    larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # Records copy field by field otherwise.
    return larger
