"""One case of a split: a core that simplification did not finish, and what sampling says of it."""

import math

import numpy as np

from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.solvers.sampling.guide import Draw, Guide, can_guide

_FIRST_BEAM, _WIDEST_BEAM = 128, 8192


class Part:
    """It starts unseen, with a guess taken from its parent, until `start_sampling`.

    Attributes:
        share: its part of the search tree, the root's being 1.
        ln_z: ln of the mean of its draws.
        error: a rough relative error of that; infinite while unseen, which is also when every draw died out.
    """

    def __init__(self, simplified: Simplified, share: float = 1.0, ln_guess: float = math.inf) -> None:
        self.simplified, self.share, self.ln_guess = simplified, share, ln_guess
        self.ln_z, self.error = -math.inf, math.inf
        self.width = math.log2(simplified.order.entries)
        self.draws: list[Draw] = []
        self.sizes: list[int] = []

    def start_sampling(self, cap: int, rng: np.random.Generator, informed: bool = False) -> float:
        """Build the guide and make the first draws. Returns the work done."""
        self.guide, self.rng = Guide(self.simplified, cap, informed), rng
        self.ln_guess = self.guide.ln_guess
        return 6.0 * self.guide.work + self.sample(_FIRST_BEAM)

    @staticmethod
    def can_sample(simplified: Simplified) -> bool:
        return simplified.order.entries < math.inf and can_guide(simplified.contraction)

    @property
    def ln_doubt(self) -> float:
        """ln of how far off `ln_z` might be, as an amount of Z."""
        if self.error == 0:
            return -math.inf
        return self.ln_guess if self.error == math.inf else self.ln_z + math.log(self.error)

    @property
    def is_worth_sampling(self) -> bool:
        """Whether a wider beam is likely to settle it sooner than a split."""
        return (
            self.error < math.inf and self.error * math.sqrt(self.sizes[-1]) < 5.0 and self.sizes[-1] < 2048
        )

    def sample_more(self, budget: float) -> float:
        """Draw again with a wider beam, if the budget has room. Returns the work done."""
        if not self.draws:
            return 0.0
        per_member = 4.0 * max(draw.work for draw in self.draws[-2:]) / self.sizes[-1] + 1
        size = int(min(4 * self.sizes[-1], _WIDEST_BEAM, budget / per_member))
        return self.sample(size) if size >= self.sizes[-1] else 0.0

    def sample(self, size: int) -> float:
        drawn = [self.guide.draw(size, self.rng) for _ in range(2)]
        self.draws += drawn
        self.sizes += [size, size]
        ln_zs, variances, _ = np.transpose(self.draws)
        shares = np.divide(self.sizes, sum(self.sizes))
        self.ln_z = float(np.logaddexp.reduce(ln_zs + np.log(shares)))
        if drawn[0].variance == 0:
            self.ln_z, self.error = drawn[0].ln_z, 0.0
        elif self.ln_z == -math.inf:
            self.error = math.inf
        else:
            seen = (shares * (np.exp(ln_zs - self.ln_z) - 1) ** 2).sum() / (len(shares) - 1)
            expected = (shares**2 * np.minimum(variances, 1.0)).sum()
            # A guide that is far off can hide a heavy mode from every draw alike.
            distrust = (self.ln_z - self.ln_guess) ** 2 * 8 / sum(self.sizes)
            self.error = math.sqrt(seen + 2 * expected + distrust)
        return 2.0 * sum(draw.work for draw in drawn) + 150_000
