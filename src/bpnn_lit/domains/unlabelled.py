"""The formulas that the proposal network is trained on. They need no labels, so they can be hard ones."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bpnn_lit.domains import generators
from bpnn_lit.domains.counter_sources import GENERATED, Rng, conditioned
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.formats import read
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.formats.overlap import fingerprint
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.formula import reduce_formula

FEWEST_VARIABLES, MOST_EDGES = 30, 120_000  # Smaller ones are counted exactly; larger ones make steps slow.
_TYPICAL_EDGES = 5000


class Unlabelled(NamedTuple):
    """A reduced formula, and how often to draw it."""

    formula: FactorGraph
    share: float


def _sparse_ksat(rng: Rng) -> FactorGraph:
    width, ratio = [(2, 0.95), (3, 3.8), (3, 3.8), (4, 7.0), (5, 12.0)][rng.integers(5)]
    return generators.random_ksat(rng, int(rng.integers(100, 400)), ratio * rng.uniform(0.3, 1.0), width)


def _lattice(rng: Rng) -> FactorGraph:
    """Clauses on neighbouring cells of a torus, with signs that are all alike or random."""
    rows, columns, width = *rng.integers(8, 28, 2), rng.choice([2, 2, 3])
    cells = np.arange(1, rows * columns + 1).reshape(rows, columns)
    steps = [(0, 1), (1, 0), (1, 1)][: rng.integers(2, 4)]
    runs = [
        [np.roll(cells, (k * down, k * right), (0, 1)).ravel() for k in range(width)] for down, right in steps
    ]
    clauses: np.ndarray = np.concatenate(runs, 1).T
    clauses = clauses[rng.random(len(clauses)) < rng.choice([0.8, 1.0])]
    signs = rng.choice([-1, 1], clauses.shape) if width > 2 and rng.random() < 0.5 else -1
    return FactorGraph.from_clauses((clauses * signs).tolist(), cells.size)


def _one_hot(rng: Rng) -> FactorGraph:
    """Choices of one value each, where a value of one rules out, or calls for, some values of another."""
    values = int(rng.integers(3, 20))
    choices = np.arange(1, int(rng.integers(150, 700)) // values * values + 1).reshape(-1, values)
    planted, reach = rng.integers(values, size=len(choices)), rng.choice([3, len(choices)])
    clauses = [[-a, -b] for row in choices.tolist() for a, b in itertools.combinations(row, 2)]
    clauses += choices[rng.random(len(choices)) < rng.choice([0.5, 1.0])].tolist()
    tightness, as_supports = rng.uniform(0.2, 0.7), rng.random() < 0.5
    for this in rng.integers(len(choices), size=int(len(choices) * rng.uniform(0.8, 1.3) / tightness)):
        that = (this + rng.integers(1, reach)) % len(choices)
        allowed = rng.random((values, values)) > tightness
        allowed[planted[this], planted[that]] = True
        for value, row in zip(choices[this].tolist(), allowed, strict=True):
            others = choices[that][row if as_supports else ~row].tolist()
            clauses += [[-value, *others]] if as_supports else [[-value, -other] for other in others]
    return FactorGraph.from_clauses(clauses, choices.size)


FAMILIES: dict[str, Callable[[Rng], FactorGraph]] = {
    **{name: GENERATED[name] for name in ("ksat", "circuit", "weighted", "colouring")},
    "sparse_ksat": _sparse_ksat,
    "lattice": _lattice,
    "one_hot": _one_hot,
}


def unlabelled_formulas(
    families: Sequence[str],
    graphs: int,
    roots: Sequence[str],
    variants: int,
    held_out: Collection[str],
    seed: int = 0,
) -> list[Unlabelled]:
    """`held_out` names families and files. So are the rows marked val or test, and copies of any of these."""
    generated = [
        reduced(FAMILIES[family](stream(seed, f"unlabelled {family}", index)))
        for family in families
        for index in range(graphs)
    ]
    formulas = [Unlabelled(formula, 1 / graphs) for formula in generated if is_worth_it(formula)]
    real = list(_real(roots, variants, held_out, seed))
    # Real formulas get two steps in three.
    scale = 2 * max(len(families), 1) / sum(share for _, share in real) if real else 0.0
    return formulas + [Unlabelled(formula, share * scale) for formula, share in real]


def _real(roots: Sequence[str], variants: int, held_out: Collection[str], seed: int) -> Iterator[Unlabelled]:
    rows = [row for root in roots for row in read_manifest(root).rows]
    graphs = [read(row.path, task=row.task) for row in rows]
    # Files that differ only in what simplification removes are copies too.
    formulas = {row.name: reduced(graph) for row, graph in zip(rows, graphs, strict=True) if graph.is_formula}
    barred = {
        row.name for row in rows if row.split in ("val", "test") or {row.name, row.family} & {*held_out}
    }
    taken = {fingerprint(formula) for name, formula in formulas.items() if name in barred}
    for name, formula in formulas.items():
        if is_worth_it(formula) and (key := fingerprint(formula)) not in taken:
            taken.add(key)
            yield Unlabelled(formula, share := share_of(formula))
            for index in range(variants if formula.num_edges > _TYPICAL_EDGES / 2 else 0):
                variant = reduced(conditioned(formula, stream(seed, f"unlabelled {name}", index)))
                if is_worth_it(variant):
                    yield Unlabelled(variant, share / variants)


def share_of(graph: FactorGraph) -> float:
    """How often to train on it. Small graphs teach little, and large ones cost much."""
    size = graph.num_edges / _TYPICAL_EDGES
    return min(size**1.5, 1.0, (3 / size) ** 0.8)


def reduced(graph: FactorGraph) -> FactorGraph:
    return reduce_formula(graph, effort=1.0)[0]


def is_worth_it(formula: FactorGraph) -> bool:
    return formula.num_variables >= FEWEST_VARIABLES and formula.num_edges <= MOST_EDGES
