"""A solver that is loaded with one formula and keeps what it learns from dive to dive."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.solvers.diving import solver
from bpnn_lit.solvers.diving.dives import UNITS, dive
from bpnn_lit.solvers.diving.network import Proposal

_LEARNT_ROOM = 300_000  # Literals. When it is full the learnt clauses are dropped, as they slow propagation.


class Dives(NamedTuple):
    """`dive` describes the fields. `ln_ratios` includes the formula's constant."""

    ln_ratios: NDArray[np.float64]
    solutions: NDArray[np.int8]
    slopes: NDArray[np.float32]
    rows: NDArray[np.int64]
    sides: NDArray[np.int64]
    is_whole: bool  # Every dive was made and, if there was a tape, it had room.


class Diver:
    def __init__(self, clauses: Clauses, seed: int = 0) -> None:
        count = clauses.num_variables + 1  # The last is always true.
        self.clauses, self._states = clauses, np.zeros(1, solver.STATE)
        self._state = self._states[0]
        self._state["random"] = seed
        self._values, self._variables = np.zeros(2 * count, np.int8), np.zeros(count, solver.VARIABLE)
        self._values[-2:] = 1, -1
        self._trail, self._level_starts, self._units = np.zeros((3, count + 2), np.int32)
        room = len(clauses.literals) + (solver.HEADER + 1) * len(clauses.widths) + 8 * count + _LEARNT_ROOM
        self._arena = np.empty(room, np.int32)
        # A literal's runs of watchers add up to at most four times its uses, and four more.
        self._pool = np.empty(4 * room + 8 * count, solver.WATCHER)
        self._load()

    @property
    def work(self) -> int:
        """In units of about five nanoseconds, counted and never timed."""
        return int(self._state["work"])

    @property
    def refuted(self) -> bool:
        """Whether the formula has been proved to have no solution."""
        return bool(self._state["refuted"])

    @property
    def conflicts(self) -> NDArray[np.float32]:
        """[variables] how many conflicts each took part in. The caller may scale them in place."""
        return self._variables["conflicts"][:-1]

    def dive(
        self,
        proposal: Proposal,
        starts: int | NDArray[np.int8],
        tuning: NDArray[np.float32] | None = None,
        most_work: float = 1e18,
        taped: bool = False,
    ) -> Dives:
        """Make that many dives, or retrace these solutions. Fewer come back if the work runs out.

        Args:
            tuning: [3 · variables + 1] changes to the log-odds, which `dives.dive` describes.
        """
        count = self.clauses.num_variables
        solutions = np.zeros((starts, count), np.int8) if isinstance(starts, int) else starts.copy()
        ln_ratios, slopes = np.zeros(len(solutions)), np.zeros((len(solutions), 3 * count + 1), np.float32)
        room = solutions.size if taped else 0
        rows, sides = np.empty(16 * room, np.int64), np.empty((2 * room, 2), np.int64)
        self._state["taped"] = self._state["sides"] = 0
        order = np.argsort(-proposal.priorities, kind="stable")
        tuning = np.zeros(3 * count + 1, np.float32) if tuning is None else tuning
        scratch = np.empty((3, UNITS), np.float32), np.empty(2 * count, np.int32)
        arrays = self._states, self._values, self._variables, self._trail, self._level_starts, self._units
        made = dive(
            (*arrays, self._watches, self._pool, self._arena, scratch),
            (self.clauses.literals, self.clauses.ln_weights),
            (order, proposal.effects, proposal.judge.T.copy(), tuning),
            (ln_ratios, solutions, slopes, float(most_work)),
            (rows, sides),
        )
        tape = rows[: self._state["taped"]], sides[: self._state["sides"]]
        if made < len(solutions) and not self.refuted and self.work <= most_work:
            self._load()
        whole = made == len(solutions) and not (taped and len(tape[0]) == len(rows))
        ln_ratios += self.clauses.ln_constant
        return Dives(ln_ratios[:made], solutions[:made], slopes[:made], *tape, whole)

    def _load(self) -> None:
        """Start again from the formula's own clauses, and the literals that are known to hold."""
        state = self._state
        if state["level"]:
            state["assigned"] = state["propagated"] = self._level_starts[0]
        known = self._trail[: state["assigned"]]
        self._values[:-2] = 0
        self._values[known], self._values[known ^ 1] = 1, -1
        state["arena"] = state["pool"] = state["level"] = state["propagated"] = 0
        state["work"] += 2 * len(self.clauses.literals)
        self._watches = np.zeros(len(self._values), solver.WATCHES)
        solver.load(
            self._states, self._watches, self._pool, self._arena, self.clauses.starts, self.clauses.literals
        )
