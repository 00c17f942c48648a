"""One case of a split: a core that simplification did not finish, and what sampling says of it."""

import math

import numpy as np

from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.graph.simplify.formula import Formula
from bpnn_lit.solvers.sampling.guide import Draw, Guide, can_guide

_FIRST_BEAM, _WIDEST_BEAM = 128, 8192
_FARTHEST_REACHING, _MOST_CENTRAL = 20, 12  # Candidates to split on.


class Part:
    """Attributes:
    ln_z: the mean of its draws, -inf if they all died out.
    error: a rough relative error of that, infinite if it is -inf for no better reason than bad luck.
    """

    def __init__(self, simplified: Simplified, depth: int, cap: int, rng: np.random.Generator) -> None:
        self.simplified, self.depth, self.rng = simplified, depth, rng
        contraction = simplified.take_contraction()
        self.central = contraction.remaining[simplified.order.variables[-_MOST_CENTRAL:]]
        self.guide = Guide(contraction, simplified.order.variables, cap)
        self.ln_guess, self.work = self.guide.ln_guess, 6.0 * self.guide.work
        self.draws: list[Draw] = []
        self.sizes: list[int] = []
        self.sample(_FIRST_BEAM)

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
        return self.error * math.sqrt(self.sizes[-1]) < 5.0 and self.sizes[-1] < 2048

    def sample_more(self, budget: float) -> float:
        """Draw again with a wider beam, if the budget has room. Returns the work done."""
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
        work = 2.0 * sum(draw.work for draw in drawn) + 150_000
        self.work += work
        return work

    def split_variable(self) -> tuple[int, float]:
        """The variable of the reduced formula whose two values remove most clauses, and the work done."""
        formula, reach = Formula(self.simplified.reduced), self.simplified.reach
        assert reach is not None
        farthest = np.argsort(-reach[::2].astype(np.int64) * reach[1::2], kind="stable")[:_FARTHEST_REACHING]
        candidates = np.union1d(farthest, self.central[self.central < len(formula.variables)])
        left = formula.rows_left_after((2 * candidates[:, None] + np.arange(2)).ravel()).reshape(-1, 2)
        return int(candidates[(formula.live_rows - left + 1).prod(axis=1).argmax()]), formula.work
