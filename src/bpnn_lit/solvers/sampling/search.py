"""Spend a budget of work on whichever part of Z is most in doubt."""

import math
import time

import numpy as np

from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.solvers.sampling.evidence import Evidence
from bpnn_lit.solvers.sampling.part import Part
from bpnn_lit.solvers.splitting import split

_BUDGET, _OVERTIME = 80e6, 1.7
_TABLE_BUDGET = 150e6
_WIDTH_WORTH_A_TRY = 25  # Sampling seldom finds anything in a wider case of a part where it found nothing.
_WIDEST_SPLIT = 2.0**96  # The budget would not make a dent in a wider core.
_WIDEST_IN_HASTE = 38  # Splitting seldom settles a wider core in which the first draws found nothing.
_TOLERANCE = 0.06
_FORMULA_CAP = 512


class Search:
    def __init__(self, root: Simplified, effort: float, informed: bool, hasty: bool) -> None:
        self.hasty = hasty
        self.budget, self.ln_tolerance = (
            effort * (_BUDGET if root.reach is not None else _TABLE_BUDGET),
            math.log(_TOLERANCE / math.sqrt(effort)),
        )
        self.rng, self.can_split = (
            np.random.default_rng(0),
            root.reach is not None and root.order.entries < _WIDEST_SPLIT,
        )
        per_variable = self.budget / len(root.elimination_order)
        self.cap = _FORMULA_CAP if self.can_split else int(np.clip(per_variable / 100, 256, 2**18))
        self.parts, self.ln_solved, self.splits = [Part(root)], -math.inf, 0
        self.work = self.parts[0].start_sampling(self.cap, self.rng, informed)
        self.ln_guess = self.parts[0].ln_guess

    @property
    def ln_found(self) -> float:
        return _ln_sum([self.ln_solved, *(part.ln_z for part in self.parts)])

    @property
    def unseen(self) -> list[Part]:
        """The parts in which nothing has been found, but for those whose guess is too small to matter."""
        least = self.ln_found + self.ln_tolerance - 2
        unseen = [part for part in self.parts if part.error == math.inf]
        return [part for part in unseen if part.ln_guess > least or not part.draws]

    def run(self, deadline: float) -> Evidence:
        hopeless = self.hasty and self.parts[0].error == math.inf and self.parts[0].width > _WIDEST_IN_HASTE
        while not hopeless and self._has_budget(0.85) and time.monotonic() < deadline and self._improve():
            pass
        for part in sorted(self.unseen, key=lambda part: part.width):
            if not part.draws and self._has_budget(1.0) and time.monotonic() < deadline:
                self.work += part.start_sampling(self.cap, self.rng)
        found = self.ln_found
        errors = [math.exp(part.ln_doubt - found) for part in self.parts if 0 < part.error < math.inf]
        return Evidence(
            ln_found=found,
            exact=not self.parts,
            error=math.hypot(*errors),
            ln_unseen=_ln_sum([part.ln_guess for part in self.unseen]),
            unseen_share=self._unseen_share(),
            ln_guess=self.ln_guess,
            splits=self.splits,
            work=self.work,
        )

    def _unseen_share(self) -> float:
        return sum(part.share for part in self.unseen)

    def _has_budget(self, share: float) -> bool:
        """An answer that has missed much of the tree can be far off, so it gets more."""
        unseen = min(2 * self._unseen_share(), 1.0) if self.splits and not self.hasty else 0.0
        return self.work < share * self.budget * (1 + _OVERTIME * unseen)

    def _improve(self) -> bool:
        """Split or sample the part that needs it most. Returns False if there is nothing more to do."""
        found = self.ln_found
        for part in self.parts:  # A guess that was only inherited is no ground for leaving a part out.
            if not part.draws and part.ln_guess < found + 1:
                self.work += part.start_sampling(self.cap, self.rng)
                return True
        if _ln_sum([2 * part.ln_doubt for part in self.parts]) / 2 <= found + self.ln_tolerance:
            return False
        if unseen := self.unseen:  # Their guesses are often wild, so the cheap ones come first.
            part = max(unseen, key=lambda part: part.ln_guess - part.width)
        else:
            part = max(self.parts, key=lambda part: part.ln_doubt)
        if self.can_split and not part.is_worth_sampling:
            self._split(part)
            return True
        spent = part.sample_more(self.budget - self.work)
        self.work += spent
        return spent > 0

    def _split(self, part: Part) -> None:
        cases, work = split(part.simplified)
        self.work += work
        self.can_split = all(case.ln_z is not None or Part.can_sample(case) for case in cases)
        if not self.can_split:
            return
        self.parts.remove(part)
        self.splits += 1
        # The case that loses fewer clauses is the less special one, and tends to hold more of Z.
        cases.sort(key=lambda case: -case.reduced.num_factors)
        for case, share, ln_drop in zip(cases, (0.65, 0.35), (0.0, 3.0), strict=True):
            if case.ln_z is not None:
                self.ln_solved = _ln_sum([self.ln_solved, case.ln_z])
                continue
            self.parts.append(new := Part(case, part.share * share, part.ln_guess - ln_drop))
            if part.error < math.inf or new.width < _WIDTH_WORTH_A_TRY:
                self.work += new.start_sampling(self.cap, self.rng)


def _ln_sum(terms: list[float]) -> float:
    return float(np.logaddexp.reduce(terms, initial=-np.inf))
