"""An unbiased estimate of Σ_x Π_r ψ_r / m_r, by a beam that is thinned at random: sequential Monte Carlo.

Variables are assigned from the last eliminated to the first. Each assignment in the beam is extended in every
way, and extensions that agree on the variables still needed are merged. If too many are left, heavy ones stay
and light ones survive in proportion to their weight (Fearnhead and Clifford, 2003). To maximise, a merge
keeps only its heaviest path, and survivors keep their own weights.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stages.mini_buckets.elimination import Eliminated
from bpnn_lit.counter.stages.mini_buckets.norms import exp
from bpnn_lit.counter.stages.mini_buckets.partition import Partition
from bpnn_lit.counter.stages.mini_buckets.products import Floats
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE, record

MOST_STATES = 2**16
# An extension of one assignment. Those that were merged form a list, newest first, in which `share` is this
# one's part of the weight from here on.
ARC = record(parent=np.int32, state=np.int32, next=np.int32, share=np.float32)
NODE = record(weight=np.float64, key=np.uint64, arc=np.int32)
TALLY = record(
    ln_total=np.float64,
    work=np.float64,
    count=np.int64,
    arcs=np.int64,
    is_thinned=np.bool_,
    has_underflow=np.bool_,
    maximises=np.bool_,
)
_PER_MEMBER, _PER_ARC, _PER_COLUMN, _PER_STEP, _PER_DRAW = 1.5, 26.0, 0.05, 150.0, 12.0  # Ticks.


class Layout(NamedTuple):
    """Where the beam holds each variable, from when it is assigned until it is last read.

    Attributes:
        columns: [variables].
        retiring: the variables that are last read at v's step, from retiring_starts[v] on. It may be one.
        keys: [variables] random integers to hash assignments with.
    """

    columns: NDArray[np.int32]
    retiring: NDArray[np.int64]
    retiring_starts: NDArray[np.int64]
    keys: NDArray[np.uint64]

    @classmethod
    def of(cls, found: Partition, rng: np.random.Generator) -> "Layout":
        count, made = len(found.cardinalities), found.tables[found.firsts[0] :]
        readers = np.repeat(np.repeat(np.arange(count), np.diff(found.firsts)), made["arity"])
        last_read = np.arange(count)
        np.minimum.at(last_read, found.members[made["scope"][0] :], readers)
        retiring, starts = (
            np.argsort(last_read, kind="stable"),
            offsets_of(np.bincount(last_read, minlength=count)),
        )
        layout = cls(
            np.empty(count, np.int32), retiring, starts, rng.integers(2**64, size=count, dtype=np.uint64)
        )
        _assign_columns(layout, np.empty(count, np.int32))
        return layout


class Beam(NamedTuple):
    """A step reads one half of `states` and writes the other.

    Attributes:
        states: [2, width + 1, columns].
        nodes: [width + 1] the assignments in the beam.
        candidates: [extensions] after merging.
        ln_gains, gains: [extensions] before it; the second are relative to the greatest.
        slots: a hash table of the candidates.
        arcs, entries: those of one step, or of all; `entries` is [steps, width + 1], each node's first arc.
    """

    tally: NDArray[np.void]
    states: NDArray[np.uint16]
    nodes: NDArray[np.void]
    candidates: NDArray[np.void]
    ln_gains: Floats
    gains: Floats
    slots: NDArray[np.int32]
    arcs: NDArray[np.void]
    entries: NDArray[np.int32]


class Search(NamedTuple):
    """What one run of a beam is asked for."""

    width: int
    keeps_paths: bool
    maximises: bool
    step_work: float


def bytes_per_member(found: Partition, layout: Layout, keeps_paths: bool) -> int:
    paths = 16 * int(found.cardinalities.sum()) + 4 * len(found.cardinalities) if keeps_paths else 0
    return 4 * int(layout.columns.max()) + 72 * int(found.cardinalities.max()) + paths


def run_beam(
    guide: Eliminated, layout: Layout, search: Search, rng: np.random.Generator
) -> Generator[float, None, Beam]:
    """Its tally then holds the estimate, which is exact if nothing was thinned or lost. Yields ticks."""
    found, conditionals = guide.partition, guide.conditionals
    width, keeps_paths, maximises, step_work = search
    steps, room = len(found.cardinalities), (width + 1) * int(found.cardinalities.max())
    beam = Beam(
        np.zeros(1, TALLY),
        np.zeros((2, width + 1, layout.columns.max() + 1), np.uint16),
        np.zeros(width + 1, NODE),
        np.empty(room, NODE),
        np.empty(room),
        np.empty(room),
        np.empty(4 * room, np.int32),
        np.empty((width + 1) * int(found.cardinalities.sum()) if keeps_paths else room, ARC),
        np.empty((steps if keeps_paths else 0, width + 1), np.int32),
    )
    beam.tally["count"], beam.nodes["weight"][0], uniforms = 1, 1.0, rng.random(steps)
    beam.tally["maximises"] = maximises
    while steps and beam.tally["count"][0]:
        steps = _advance(found, layout, conditionals, beam, uniforms, steps, step_work)
        yield 20_000 + float(beam.tally["work"][0])
    return beam


def draw_paths(
    beam: Beam, count: int, step_work: float, rng: np.random.Generator
) -> Generator[float, None, NDArray[np.int32]]:
    """[count, variables] by backward simulation through a beam that kept its paths and did not die out."""
    states = np.empty((count, len(beam.entries)), np.int32)
    at_once = 1 + int(step_work / _PER_DRAW / len(beam.entries))
    for first in range(0, count, at_once):
        some = states[first : first + at_once]
        _trace(beam.arcs, beam.entries, rng.random(some.shape), some)
        yield _PER_DRAW * some.size
    return states


@in_place
def _assign_columns(layout: Layout, free: NDArray[np.int32]) -> None:
    used = spare = 0
    for variable in range(len(free) - 1, -1, -1):
        layout.columns[variable] = free[spare - 1] if spare else used
        used, spare = used + (spare == 0), max(spare - 1, 0)
        for other in layout.retiring[layout.retiring_starts[variable] : layout.retiring_starts[variable + 1]]:
            free[spare] = layout.columns[other]
            spare += 1


@helper
def _weigh(found: Partition, layout: Layout, conditionals: Floats, beam: Beam, variable: int) -> float:
    """Fill `ln_gains`, [count, states]. Returns the greatest."""
    tally, states, ln_gains = beam.tally[0], found.cardinalities[variable] + 0, beam.ln_gains
    rows, places, count = beam.states[variable & 1], beam.slots, tally.count
    for entry in range(count * states):
        ln_gains[entry] = 0.0
    for part in range(found.firsts[variable], found.firsts[variable + 1]):
        own = found.tables[part]
        for node in range(count):
            places[node] = 0
        for member in found.members[own.scope : own.scope + own.arity]:
            column, radix = np.uint32(layout.columns[member]), found.cardinalities[member]
            for node in range(count):
                places[node] = places[node] * radix + rows[node, column]
        for node in range(count):
            start = np.uint64(own.joint + places[node] * states)
            for state in range(states):
                ln_gains[np.uint64(node * states + state)] += conditionals[start + np.uint64(state)]
        tally.work += _PER_STEP + _PER_MEMBER * count * (own.arity + states)
    top = -math.inf
    for entry in range(count * states):
        top = max(top, ln_gains[entry])
    return top


@helper
def _merge(layout: Layout, beam: Beam, variable: int, states: int, top: float) -> int:
    """Make the candidates and their arcs. Returns how many candidates."""
    tally, rows, candidates, slots = beam.tally[0], beam.states[variable & 1], beam.candidates, beam.slots
    retiring = layout.retiring[layout.retiring_starts[variable] : layout.retiring_starts[variable + 1]]
    own_key, mask, made = layout.keys[variable], 0, 0
    for other in retiring:
        own_key = np.uint64(0) if other == variable else own_key
        for node in range(0 if other == variable else tally.count):
            beam.nodes[node].key -= rows[node, layout.columns[other]] * layout.keys[other]
    while len(retiring) and mask < 2 * tally.count * states - 1:
        mask = 2 * mask + 1
    for slot in range(mask + 1):
        slots[slot] = NONE
    ln_gains, gains = beam.ln_gains, beam.gains
    for entry in range(tally.count * states):
        gains[entry] = exp(ln_gains[entry] - top)
    for node in range(tally.count):
        for state in range(states):
            weight = beam.nodes[node].weight * gains[np.uint64(node * states + state)]
            if weight < 1e-290:
                tally.has_underflow |= ln_gains[np.uint64(node * states + state)] > -math.inf
                continue
            key = beam.nodes[node].key + np.uint64(state) * own_key
            slot = int(np.int64(key >> np.uint64(24))) & mask
            while mask and slots[slot] != NONE and candidates[slots[slot]].key != key:
                slot = (slot + 1) & mask
            if not mask or slots[slot] == NONE:
                slots[slot], candidates[made].key, candidates[made].weight, candidates[made].arc = (
                    made,
                    key,
                    0.0,
                    NONE,
                )
                made += 1
            candidate, arc = candidates[slots[slot]], beam.arcs[tally.arcs]
            if tally.maximises and weight <= candidate.weight:
                continue
            candidate.weight = weight if tally.maximises else candidate.weight + weight
            arc.parent, arc.state, arc.share = node, state, weight / candidate.weight
            arc.next, candidate.arc = candidate.arc, tally.arcs
            tally.arcs += 1
            tally.work += _PER_ARC
    return made


@helper
def _threshold(candidates: NDArray[np.void], total: float, width: int) -> float:
    """The t at which Σ min(weight / t, 1) is `width`, or a little under."""
    threshold = total / width
    for _ in range(8):
        heavy, light = 0, 0.0
        for index in range(len(candidates)):
            weight = candidates[index].weight
            heavy += weight >= threshold
            light += weight if weight < threshold else 0.0
        lower = light / (width - heavy) if heavy < width else threshold
        if lower > 0.95 * threshold or lower <= 0.0:
            break
        threshold = lower
    return threshold


@helper
def _thin(beam: Beam, variable: int, column: int, made: int, uniform: float) -> None:
    """The survivors become the nodes, with weights that sum to about 1."""
    tally, candidates, width, total = beam.tally[0], beam.candidates[:made], len(beam.nodes) - 1, 0.0
    for index in range(made):
        total += candidates[index].weight
    cut = _threshold(candidates, total, width) if made > width else 0.0
    credit, count, least = uniform * cut, 0, 0.0 if tally.maximises else cut
    for index in range(made):
        candidate, node = candidates[index], beam.nodes[count]
        is_light = candidate.weight < cut
        credit += candidate.weight if is_light else 0.0
        is_drawn = is_light & (credit >= cut)
        credit -= cut if is_drawn else 0.0
        node.weight, node.key, node.arc = max(candidate.weight, least) / total, candidate.key, candidate.arc
        count += (is_drawn | (not is_light)) & (count < width)
    old, new = beam.states[variable & 1], beam.states[1 - (variable & 1)]
    for index in range(count):
        arc = beam.arcs[beam.nodes[index].arc]
        source, target = old[arc.parent], new[index]
        for place in range(len(target)):
            target[place] = source[place]
        target[column] = arc.state
    for index in range(count if len(beam.entries) else 0):
        beam.entries[variable, index] = beam.nodes[index].arc
    tally.ln_total += math.log(total) if made else -math.inf
    tally.count, tally.is_thinned = count, tally.is_thinned or cut > 0.0
    tally.work += _PER_COLUMN * count * new.shape[1]


@in_place
def _advance(
    found: Partition,
    layout: Layout,
    conditionals: Floats,
    beam: Beam,
    uniforms: Floats,
    steps: int,
    work: float,
) -> int:
    """Assign variables for about that much work. Returns how many steps are then left."""
    tally = beam.tally[0]
    tally.work = 0.0
    while steps and tally.count and tally.work < work:
        steps -= 1
        tally.arcs = tally.arcs if len(beam.entries) else 0
        top = _weigh(found, layout, conditionals, beam, steps)
        made = _merge(layout, beam, steps, found.cardinalities[steps] + 0, top)
        tally.ln_total += top
        _thin(beam, steps, layout.columns[steps] + 0, made, uniforms[steps])
    return steps


@in_place
def _trace(
    arcs: NDArray[np.void], entries: NDArray[np.int32], uniforms: Floats, states: NDArray[np.int32]
) -> None:
    """By the last step no variable is needed, so all paths end in one node."""
    for row in range(len(states)):
        node = 0
        for variable in range(len(entries)):
            arc, uniform = arcs[entries[variable, node]], uniforms[row, variable]
            while arc.next != NONE and uniform >= arc.share:
                arc, uniform = arcs[arc.next], (uniform - arc.share) / (1.0 - arc.share)
            states[row, variable], node = arc.state, arc.parent + 0
