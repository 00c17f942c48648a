"""Up a contraction tree for Z, and down again for beliefs, samples or the most likely state.

Every pass is a generator that yields the ticks which it spends.
"""

import itertools
import math
from collections.abc import Generator, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.tensors.arena import Arena
from bpnn_lit.solvers.tensors.drawing import draw_summed
from bpnn_lit.solvers.tensors.pairwise import PER_CALL, Table, contract
from bpnn_lit.solvers.tensors.tree import Tree

_ARENA_SLACK = 1.5  # For the gaps between tables. Pages that are never written cost nothing.


class Network:
    """A graph's tables, and tables of ones that put every variable in at least two."""

    def __init__(self, graph: FactorGraph) -> None:
        self.graph, self.cardinalities = graph, graph.cardinalities.tolist()
        members, starts = graph.scope_variables.tolist(), graph.scope_offsets.tolist()
        self.scopes = [members[start:end] for start, end in itertools.pairwise(starts)]
        degrees = np.bincount(graph.scope_variables, minlength=graph.num_variables)
        self.scopes += np.repeat(np.arange(len(degrees)), np.maximum(2 - degrees, 0))[:, None].tolist()

    def leaf(self, semiring: int, leaf: int, case: Mapping[int, int]) -> Table:
        scope, graph = self.scopes[leaf], self.graph
        if leaf < graph.num_factors:
            ln_values = graph.ln_tables[graph.table_offsets[leaf] : graph.table_offsets[leaf + 1]]
        else:
            ln_values = np.zeros(self.cardinalities[scope[0]])
        if not case.keys().isdisjoint(scope):
            ln_values = np.ravel(ln_values.reshape(self.shape(leaf))[self.index(leaf, case)])
        return Table.of(semiring, tuple(v for v in reversed(scope) if v not in case), ln_values)

    def shape(self, leaf: int) -> list[int]:
        return [self.cardinalities[variable] for variable in self.scopes[leaf]]

    def index(self, leaf: int, case: Mapping[int, int]) -> tuple[int | slice, ...]:
        return tuple(case.get(variable, slice(None)) for variable in self.scopes[leaf])

    def cases(self, tree: Tree) -> Iterator[dict[int, int]]:
        """Each assignment of the sliced variables."""
        sliced = tree.sliced.tolist()
        for states in itertools.product(*(range(self.cardinalities[variable]) for variable in sliced)):
            yield dict(zip(sliced, states, strict=True))

    def slices(self, tree: Tree, semiring: int, taped: bool) -> Iterator["Slice"]:
        """One for each case. They take turns in the same memory, so each ends when the next is asked for."""
        arena = Arena(int(_ARENA_SLACK * tree.most_held(taped)))
        for case in self.cases(tree):
            yield (part := Slice(self, tree, semiring, case, arena))
            part.tables.clear()


class Slice:
    """The contraction of a network for one assignment, `case`, of the sliced variables."""

    def __init__(
        self, network: Network, tree: Tree, semiring: int, case: Mapping[int, int], arena: Arena
    ) -> None:
        self.network, self.tree, self.semiring, self.case, self.arena = network, tree, semiring, case, arena
        self.order, self.children = tree.bottom_up(), tree.children.tolist()
        self.tables: dict[int, Table] = {}

    def ln_total(self, taped: bool) -> Generator[float, None, float]:
        """Its part of Z, or its greatest weight. With `taped`, the tables are kept for the way down."""
        take = self.tables.__getitem__ if taped else self.tables.pop
        for node in self.order:
            left, right = self.children[node]
            if left < 0:
                self.tables[node] = self.network.leaf(self.semiring, node, self.case)
            else:
                kept = set(self.tree.legs_of(node))
                self.tables[node] = yield from contract(
                    self.semiring, self.network.cardinalities, take(left), take(right), kept, self.arena
                )
        return float(self.tables[self.order[-1]].ln_values(self.semiring)[0]) + self.network.graph.ln_constant

    def draw(self, uniforms: np.random.Generator, count: int) -> Generator[float, None, NDArray[np.int32]]:
        """[count, variables] assignments in proportion to their weight, or in LN_MAX the heaviest."""
        states = np.zeros((count, len(self.network.cardinalities)), np.int32)
        states[:, list(self.case)] = list(self.case.values())
        for node in reversed(self.order):
            left, right = self.children[node]
            if left >= 0:
                a, b, kept = self.tables[left], self.tables[right], self.tables[node].variables
                yield from draw_summed(
                    self.semiring, self.network.cardinalities, a, b, kept, states, uniforms
                )
        return states

    def add_beliefs(self, ln_beliefs: NDArray[np.float64]) -> Iterator[float]:
        """Add to each entry of the graph's tables the weight of the assignments that use it.

        This is reverse-mode differentiation of Z. It uses up the tape.
        """
        cardinalities = self.network.cardinalities
        outside = {self.order[-1]: Table.of(self.semiring, (), np.array([self.network.graph.ln_constant]))}
        for node in reversed(self.order):
            (left, right), rest = self.children[node], outside.pop(node)
            if left >= 0:
                for child, other in ((left, right), (right, left)):
                    kept = set(self.tables[child].variables)
                    outside[child] = yield from contract(
                        self.semiring, cardinalities, rest, self.tables[other], kept, self.arena
                    )
            elif node < self.network.graph.num_factors:
                self._add_belief(node, rest, ln_beliefs)
                yield PER_CALL
            del self.tables[node]

    def _add_belief(self, leaf: int, rest: Table, ln_beliefs: NDArray[np.float64]) -> None:
        network, own = self.network, self.tables[leaf]
        ln_rest = rest.ln_values(self.semiring).reshape(
            [network.cardinalities[v] for v in rest.variables[::-1]]
        )
        ln_rest = ln_rest.transpose([rest.variables[::-1].index(v) for v in own.variables[::-1]])
        start, shape = network.graph.table_offsets[leaf], network.shape(leaf)
        table, index = (
            ln_beliefs[start : start + math.prod(shape)].reshape(shape),
            network.index(leaf, self.case),
        )
        table[index] = np.logaddexp(
            table[index], ln_rest + own.ln_values(self.semiring).reshape(ln_rest.shape)
        )
