"""Keeping weighted assignments within a fixed amount of memory."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Particles


def optimal_resampling(
    ln_weights: NDArray[np.float64], most: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """At most that many distinct survivors, and ln of each one's chance (Fearnhead and Clifford, 2003).

    The chance is min(1, c · weight), which leaves the least variance in the weights divided by it.
    """
    alive = np.flatnonzero(ln_weights > -np.inf)
    if len(alive) <= most:
        return alive, np.zeros(len(alive))
    ordered = np.sort(ln_weights[alive])
    ln_rest = np.logaddexp.accumulate(ordered)[::-1][:most] - np.log(most - np.arange(most))
    ln_chances = np.minimum(ln_weights[alive] - ln_rest.min(), 0.0)
    points = np.floor(np.cumsum(np.exp(ln_chances)) + rng.random())
    chosen = np.flatnonzero(np.diff(points, prepend=0.0))[:most]
    return alive[chosen], ln_chances[chosen]


class Reservoir:
    """Stands for all the particles that were added, whose weights must be on one scale."""

    def __init__(self, options: Options, rng: np.random.Generator) -> None:
        self._options, self._rng, self._batches, self._held = options, rng, list[Particles](), 0

    def add(self, particles: Particles) -> None:
        self._batches.append(particles)
        self._held += len(particles.states)
        most = int(self._options.particle_memory / (particles.states[:1].nbytes + 8)) + 1
        if self._held > 2 * most and (held := self.particles()) is not None:
            kept, ln_chances = optimal_resampling(held.ln_weights, most, self._rng)
            self._batches = [Particles(held.view, held.states[kept], held.ln_weights[kept] - ln_chances)]
            self._held = len(kept)

    def particles(self) -> Particles | None:
        if len(self._batches) > 1 and (whole := joined(self._batches)) is not None:
            self._batches = [whole]
        return self._batches[0] if self._held else None


def scaled(particles: Particles, ln_total: float) -> Particles:
    ln_weights = particles.ln_weights - np.logaddexp.reduce(particles.ln_weights) + ln_total
    return particles._replace(ln_weights=ln_weights)


def joined(batches: Sequence[Particles]) -> Particles | None:
    if not batches:
        return None
    views, states, ln_weights = zip(*batches, strict=True)
    return Particles(views[0], np.concatenate(states), np.concatenate(ln_weights))
