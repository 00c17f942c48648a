"""Pairwise models: Ising grids and stochastic block models."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bpnn_lit import limits
from bpnn_lit.domains.settings import check_choice, check_number, check_whole
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of


def ising_grid(
    rng: np.random.Generator,
    size: int = 10,
    max_field: float = 0.1,
    max_coupling: float = 5.0,
    attractive: bool = True,
) -> FactorGraph:
    """A size × size grid of spins; state 0 is −1 and state 1 is +1.

    The grid draws its own scales f ~ U[0, max_field) and c ~ U[0, max_coupling). Fields are then
    U[−f, f), and couplings U[0, c), or U[−c, c) when not `attractive`.
    """
    check_whole("size", size)
    check_number("max_field", max_field)
    check_number("max_coupling", max_coupling)
    check_choice("attractive", attractive, (True, False))
    limits.check("table_entries", 10 * size * size)
    coupling_scale, field_scale = rng.uniform(0, max_coupling), rng.uniform(0, max_field)
    spins = np.arange(size * size).reshape(size, size)
    across, down = np.stack([spins[:, :-1], spins[:, 1:]], -1), np.stack([spins[:-1], spins[1:]], -1)
    pairs = np.concatenate([across.reshape(-1, 2), down.reshape(-1, 2)])
    fields = rng.uniform(-field_scale, field_scale, size * size)
    couplings = rng.uniform(0 if attractive else -coupling_scale, coupling_scale, len(pairs))
    return _pairwise(np.outer(fields, [-1, 1]), pairs, np.outer(couplings, [1, -1, -1, 1]))


def block_model(
    rng: np.random.Generator,
    nodes: int = 15,
    priors: Sequence[float] = (0.75, 0.25),
    within: float = 0.93,
    between: float = 0.067,
) -> FactorGraph:
    """The posterior over classes, given a network drawn from a stochastic block model.

    A node is in class k with probability priors[k]. Two nodes are linked with probability `within` if
    they share a class and `between` if not. Every pair has a factor: a missing link is evidence too.
    """
    check_whole("nodes", nodes)
    check_number("within", within, most=1)
    check_number("between", between, most=1)
    if not isinstance(priors, Sequence) or len(priors) < 2:
        raise ConfigError(f"priors must list the probabilities of two or more classes, not {priors!r}")
    for prior in priors:
        check_number("each of priors", prior, most=1)
    if not math.isclose(sum(priors), 1, abs_tol=0.011):
        raise ConfigError(f"priors must sum to 1, and {list(priors)} sums to {sum(priors):g}")
    limits.check("table_entries", (nodes * len(priors)) ** 2 // 2)
    shares = np.array(priors) / sum(priors)
    link = np.where(np.eye(len(shares), dtype=bool), within, between)
    classes = rng.choice(len(shares), nodes, p=shares)
    pairs = np.stack(np.triu_indices(nodes, 1), axis=1)
    linked = rng.random(len(pairs)) < link[classes[pairs[:, 0]], classes[pairs[:, 1]]]
    with np.errstate(divide="ignore"):
        ln_pairs = np.log(np.where(linked[:, None], link.ravel(), 1 - link.ravel()))
        return _pairwise(np.tile(np.log(shares), (nodes, 1)), pairs, ln_pairs)


def _pairwise(
    ln_unary: NDArray[np.floating], pairs: NDArray[np.integer], ln_pairs: NDArray[np.floating]
) -> FactorGraph:
    """ln_unary [variables, states] makes the first factors; then pairs [p, 2] with ln_pairs [p, states²]."""
    variables, states = ln_unary.shape
    arities = np.repeat([1, 2], [variables, len(pairs)])
    return FactorGraph.from_flat_tables(
        np.full(variables, states),
        offsets_of(arities),
        np.concatenate([np.arange(variables), pairs.ravel()]),
        offsets_of(states**arities),
        np.concatenate([ln_unary.ravel(), ln_pairs.ravel()]),
    )
