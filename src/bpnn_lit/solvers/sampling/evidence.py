"""What sampling found out about Z."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    """What a search found out about Z.

    Attributes:
        ln_found: ln of the parts solved exactly plus the sampled estimates of the others.
        exact: whether every part was solved exactly.
        error: a rough relative error of the sampled parts, which tends to be too small.
        ln_unseen: ln of the guides' estimates for the parts in which sampling found nothing.
        unseen_share: their share of the search tree.
        ln_guess: the guide's estimate for the whole core.
        dives: how many went into the estimate.
        ln_ceiling: when a few dives carry all the weight, and so the estimate may be far too low, how high
            ln Z could plausibly be; otherwise None.
    """

    ln_found: float = -math.inf
    exact: bool = False
    error: float = 0.0
    ln_unseen: float = math.inf
    unseen_share: float = 1.0
    ln_guess: float = math.nan
    splits: int = 0
    work: float = 0.0
    dives: int = 0
    ln_ceiling: float | None = None

    @property
    def ln_z(self) -> float:
        """The plain reading: what is unseen is taken to be as rich as the rest of the tree."""
        return self.ln_found - math.log1p(-min(self.unseen_share, 0.99))

    @property
    def is_settled(self) -> bool:
        """Whether sampling leaves too little doubt for a network to add anything."""
        return self.ln_found > -math.inf and self.ln_unseen == -math.inf and self.error < 0.1
