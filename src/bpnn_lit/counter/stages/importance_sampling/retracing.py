"""The solutions that a batch traces beside its fresh draws. They are not counted, but adaptation sees them.

Adaptation follows what it draws. It would forget a heavy mode that it has seen only once, and never hear of
one that it has not seen.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.drawing import Batch
from bpnn_lit.counter.stages.importance_sampling.exploration import RandomWalk
from bpnn_lit.counter.stages.importance_sampling.neighbours import Neighbourhood
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler


class Retracing:
    """Of the heaviest draws so far, and of other stages' finds.

    A projection adds a random walk's solutions, and any other formula the neighbours of a heavy one.
    """

    def __init__(self, sampler: Sampler, options: Options, rng: np.random.Generator, explores: bool) -> None:
        self._sampler, self._options, self._rng, self._explores = sampler, options, rng, explores
        self._heaviest, self._borrowing, self._first_borrowed = sampler.batch(0), options.borrowed_draws, 0
        self._walk: RandomWalk | None = None
        self._neighbourhood, self._first_neighbour = Neighbourhood(sampler.solver, options, rng), 0

    def batch(
        self, fresh: int, order: NDArray[np.int64], finds: Sequence[NDArray[np.int8]]
    ) -> Generator[float, None, Batch]:
        """Room for that many draws, and after them the solutions to trace. Yields ticks."""
        sampler, options, rng, heaviest = self._sampler, self._options, self._rng, self._heaviest.solutions
        retraced = heaviest[rng.permutation(len(heaviest))[: min(options.retraced_draws, fresh // 2)]]
        if self._explores and (allowance := sampler.ticks - options.exploring_start) > 0:
            self._walk = self._walk or RandomWalk(sampler.clauses, options, int(rng.integers(2**63)))
            explored = yield from self._walk.solutions(fresh, options.exploring_share * allowance)
            retraced = np.vstack([retraced, explored])
        self._first_borrowed = fresh + len(retraced)
        chosen = rng.permutation(len(finds))[: min(self._borrowing, fresh // 2)]
        self._first_neighbour = self._first_borrowed + len(chosen)
        near = yield from self._neighbourhood.solutions(fresh, order, sampler.ticks)
        return sampler.batch(fresh, np.vstack([retraced, *(finds[index] for index in chosen), near]))

    def lessons(self, batch: Batch, fresh: int) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """The ratios and slopes to learn from, once the last batch is filled. They overwrite its own.

        A borrowed solution or a neighbour is among them only if it outweighs every fresh draw.
        """
        kept = np.arange(fresh)
        if not self._explores:
            heavier = self._neighbourhood.move(batch.ln_ratios, batch.solutions, self._first_neighbour)
            kept = np.append(kept, heavier)
        self._keep_heaviest(batch, kept)
        first, ln_heaviest = self._first_borrowed, np.fmax.reduce(batch.ln_ratios[:fresh], initial=-math.inf)
        neglected = first + np.flatnonzero(batch.ln_ratios[first:] > ln_heaviest)
        end = first + len(neglected)
        for field in (batch.ln_ratios, batch.slopes):
            field[first:end] = field[neglected]
        self._borrowing = self._options.borrowed_draws if len(neglected) else 1
        return batch.ln_ratios[:end], batch.slopes[:end]

    def _keep_heaviest(self, batch: Batch, rows: NDArray[np.intp]) -> None:
        """By the ratios that they had when they were found."""
        ln_ratios = np.append(self._heaviest.ln_ratios, batch.ln_ratios[rows])
        count = min(self._options.kept_draws, np.count_nonzero(ln_ratios > -math.inf))
        kept = np.argsort(-ln_ratios, kind="stable")[:count]
        solutions = np.vstack([self._heaviest.solutions, batch.solutions[rows]])[kept]
        self._heaviest = self._heaviest._replace(ln_ratios=ln_ratios[kept], solutions=solutions)
