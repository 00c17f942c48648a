"""Contraction trees: what one costs, and the moves that make it cheaper.

Each leaf is a factor. Each other node multiplies its two children and sums out the variables that occur
nowhere else; those that stay are its *legs*. A *sliced* variable is conditioned on instead, so the tree is
contracted once for each of its states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit, population
from bpnn_lit.graph.simplify.compiled import in_place


class Tree(NamedTuple):
    """The leaves come first and the root last. A set of variables is a row of words, a bit for each.

    Attributes:
        children: [nodes, 2]; -1 for a leaf.
        legs: [nodes, words], without the sliced variables.
        sizes: [nodes] the entries of a node's table.
        products: [nodes] the multiplications that make it.
        powers: [words, 65] of the one cardinality that a word's variables share.
        variables: [64 · words] the variable of each bit.
        sliced: their numbers.
    """

    children: NDArray[np.int32]
    legs: NDArray[np.uint64]
    sizes: NDArray[np.float64]
    products: NDArray[np.float64]
    powers: NDArray[np.float64]
    variables: NDArray[np.int64]
    sliced: NDArray[np.int64]

    def copy(self) -> "Tree":
        return Tree._make(array.copy() for array in self)

    def legs_of(self, node: int) -> list[int]:
        bits = np.unpackbits(self.legs[node].view(np.uint8), bitorder="little")
        return self.variables[bits.view(np.bool_)].tolist()

    def bottom_up(self) -> list[int]:
        """Children before parents, and the one with more work below it first, so that few tables wait."""
        order = np.empty(len(self.children), np.int32)
        _post_order(self.children, self.sizes.copy(), order, np.empty_like(order))
        return order.tolist()

    def most_held(self, taped: bool) -> float:
        """The entries at any one time. With `taped`, all tables are kept for the way down."""
        if taped:
            return float(self.sizes.sum() + 2 * self.sizes.max())
        order = self.bottom_up()
        freed = np.where(self.children[order] >= 0, self.sizes[self.children[order]], 0).sum(axis=1)
        return float(((self.sizes[order] - freed).cumsum() + freed).max())


def tree_of_order(
    cardinalities: NDArray[np.int32], scopes: Sequence[Sequence[int]], order: list[int]
) -> Tree:
    """Bucket elimination as a tree: each bucket's tables are multiplied, the narrowest first."""
    places = dict(zip(order, range(len(order)), strict=True))
    buckets: list[list[tuple[int, int, int]]] = [[] for _ in range(len(order) + 1)]

    def file(node: int, scope: int) -> None:  # A scope with no variable goes in the extra bucket, at -1.
        buckets[(scope & -scope).bit_length() - 1].append((scope.bit_count(), node, scope))

    for leaf, scope in enumerate(scopes):
        file(leaf, sum(1 << places[variable] for variable in scope))
    children = [(-1, -1)] * len(scopes)
    for place, bucket in enumerate(buckets):
        if bucket:
            (_, node, joint), *others = sorted(bucket)
            for _, other, more in others:
                children.append((node, other))
                node, joint = len(children) - 1, joint | more
            file(node, joint & ~(1 << place))
    return _with_legs(np.array(children, np.int32), cardinalities, scopes)


def _with_legs(
    children: NDArray[np.int32], cardinalities: NDArray[np.int32], scopes: Sequence[Sequence[int]]
) -> Tree:
    kinds, counts = np.unique(cardinalities, return_counts=True)
    words = (counts + 63) // 64
    bits = np.empty(len(cardinalities), np.int64)
    padding = np.cumsum(64 * words - counts) - (64 * words - counts)
    bits[np.argsort(cardinalities, kind="stable")] = np.arange(len(bits)) + np.repeat(padding, counts)
    variables = np.zeros(64 * words.sum(), np.int64)
    variables[bits] = np.arange(len(bits))
    with np.errstate(over="ignore"):
        powers = np.repeat(kinds, words)[:, None] ** np.arange(65.0)
    legs = np.zeros((len(children), len(powers)), np.uint64)
    leaves = np.repeat(np.arange(len(scopes)), [len(scope) for scope in scopes])
    members = bits[[variable for scope in scopes for variable in scope]]
    np.bitwise_or.at(legs, (leaves, members >> 6), np.uint64(1) << (members & 63).astype(np.uint64))
    _find_legs(children, legs, np.zeros_like(legs))
    tree = Tree(children, legs, np.ones(len(legs)), np.zeros(len(legs)), powers, variables, bits[:0])
    _measure(tree)
    return tree


def with_slice(tree: Tree, per_product: float, per_entry: float) -> Tree:
    """Slice one more variable: the one that adds least work for what it takes off the tables."""
    work, entries = np.zeros((2, len(tree.variables)))
    _shares(tree, per_product, per_entry, work, entries)
    states = np.repeat(tree.powers[:, 1], 64)
    whole = per_product * tree.products.sum() + per_entry * tree.sizes.sum()
    growth = np.log(states - (states - 1) * work / whole) + 1e-3
    relief = -np.log1p(-(1 - 1 / states) * entries / np.square(tree.sizes).sum())
    bit = int((relief / growth).argmax())
    tree = tree.copy()._replace(sliced=np.append(tree.sliced, tree.variables[bit]))
    tree.legs[:, bit >> 6] &= ~np.uint64(1 << (bit & 63))
    _measure(tree)
    return tree


@in_place
def rotate(
    tree: Tree,
    per_product: float,
    per_entry: float,
    floor: float,
    slack: NDArray[np.float64],
    sweeps: int,
    seed: int,
) -> None:
    """Metropolis sweeps that turn ((a, b), c) into ((a, c), b) (Kalachev, Panteleev and Yung, 2021).

    A move is taken if it raises `floor` plus the cost of its two nodes by less than a ratio that is drawn
    from the 256 in `slack`.
    """
    children, legs, sizes, products, powers = tree[:5]
    random = np.uint64(seed)
    for _ in range(sweeps):
        for node in range(len(children) // 2 + 1, len(children)):
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            draw = np.int64(random >> np.uint64(54))
            side = draw & 1 if children[node, draw & 1] > len(children) // 2 else 1 - (draw & 1)
            inner, c = children[node, side], children[node, 1 - side]
            if inner <= len(children) // 2:
                continue
            moved = draw >> 1 & 1
            a, b = children[inner, 1 - moved], children[inner, moved]
            size = below = above = 1.0
            for word in range(legs.shape[1]):
                joint, rest = legs[a, word] | legs[c, word], legs[b, word] | legs[node, word]
                size *= powers[word, population(joint & rest)]
                below *= powers[word, population(joint)]
                above *= powers[word, population(rest)]
            before = floor + per_product * (products[inner] + products[node]) + per_entry * sizes[inner]
            if floor + per_product * (below + above) + per_entry * size < before * slack[draw >> 2]:
                children[inner, moved], children[node, 1 - side] = c, b
                sizes[inner], products[inner], products[node] = size, below, above
                for word in range(legs.shape[1]):
                    legs[inner, word] = (legs[a, word] | legs[c, word]) & (legs[b, word] | legs[node, word])


@in_place
def _find_legs(children: NDArray[np.int32], legs: NDArray[np.uint64], outside: NDArray[np.uint64]) -> None:
    """From the leaves' scopes, in a tree whose parents come after their children."""
    for node in range(len(children) // 2 + 1, len(children)):
        for word in range(legs.shape[1]):
            legs[node, word] = legs[children[node, 0], word] | legs[children[node, 1], word]
    for node in range(len(children) - 1, len(children) // 2, -1):
        left, right = children[node, 0], children[node, 1]
        for word in range(legs.shape[1]):
            outside[left, word] = outside[node, word] | legs[right, word]
            outside[right, word] = outside[node, word] | legs[left, word]
            legs[node, word] &= outside[node, word]


@in_place
def _measure(tree: Tree) -> None:
    children, legs, sizes, products, powers = tree[:5]
    for node in range(len(children)):
        left, right = children[node, 0], children[node, 1]
        sizes[node], products[node] = 1.0, left >= 0
        for word in range(legs.shape[1]):
            sizes[node] *= powers[word, population(legs[node, word])]
            if left >= 0:
                products[node] *= powers[word, population(legs[left, word] | legs[right, word])]


@in_place
def _shares(
    tree: Tree, per_product: float, per_entry: float, work: NDArray[np.float64], entries: NDArray[np.float64]
) -> None:
    """For each bit, the work that involves it, and the squared sizes of the tables that have it."""
    children, legs, sizes, products = tree[:4]
    for node in range(len(children) // 2 + 1, len(children)):
        for word in range(legs.shape[1]):
            rest = legs[children[node, 0], word] | legs[children[node, 1], word]
            while rest:
                bit = lowest_bit(rest)
                rest &= rest - np.uint64(1)
                size = sizes[node] if legs[node, word] >> np.uint64(bit) & np.uint64(1) else 0.0
                work[64 * word + bit] += per_product * products[node] + per_entry * size
                entries[64 * word + bit] += size * size


@in_place
def _post_order(
    children: NDArray[np.int32],
    below: NDArray[np.float64],
    order: NDArray[np.int32],
    stack: NDArray[np.int32],
) -> None:
    for _ in range(2):  # The first round finds the largest table below each node, for the second.
        stack[0], waiting = len(children) - 1, 1
        for place in range(len(children) - 1, -1, -1):
            waiting -= 1
            node = order[place] = stack[waiting]
            if children[node, 0] >= 0:
                first = 1 if below[children[node, 1]] > below[children[node, 0]] else 0
                stack[waiting], stack[waiting + 1] = children[node, first], children[node, 1 - first]
                waiting += 2
        for node in order:
            if children[node, 0] >= 0:
                below[node] = max(below[node], below[children[node, 0]], below[children[node, 1]])
