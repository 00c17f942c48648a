"""A solver that is loaded with one formula, and keeps what it learns from draw to draw."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.components.bitsets import CAPACITY
from bpnn_lit.counter.components.finding import components_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.drawing import Batch, Drawer, Lookahead, draw
from bpnn_lit.counter.stages.importance_sampling.odds import SHARED, Pairs, Steering, Tape
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.proposal import Proposal
from bpnn_lit.nn.proposal.network import UNITS

_NO_TAPE = Tape(np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros(2, np.int64))
_ROWS_PER_VARIABLE = 16  # Of a tape. Both sides of all choices seldom imply a variable more often.


class Traced(NamedTuple):
    """Draws for training. `Batch` and `Tape` describe the fields; `is_whole` if the tape had room."""

    ln_ratios: NDArray[np.float64]
    rows: NDArray[np.int64]
    sides: NDArray[np.int64]
    is_whole: bool


class Sampler:
    def __init__(self, clauses: Clauses, options: Options, seed: int, eagerness: float = 0.0) -> None:
        self.clauses = clauses
        self.solver = new_solver(clauses, options.sampling_room_for(len(clauses.literals)), seed)
        searches, refutations = np.zeros((2, clauses.num_variables), np.float32)
        self._lookahead = Lookahead(
            eagerness, searches, refutations, options.search_work / self.solver.ticks_per_visit
        )
        paired = clauses.busiest_counted[: 0 if clauses.shown is None else options.most_paired]
        self._pairs = Pairs.among(paired, clauses.num_variables, options.pair_scale)
        self.parameters = 3 * clauses.num_variables + len(paired) ** 2 + SHARED
        self._options, self._rng, self._balanced = options, np.random.default_rng(seed), np.zeros(2)
        # Many formulas never have a component counted, so their clauses are not indexed before one is.
        no_clauses = replace(clauses, starts=np.zeros(1, np.int64), literals=np.zeros(0, np.int32))
        self._components = components_of(no_clauses, options, self._rng)

    @property
    def ticks(self) -> float:
        return self.solver.ticks + self.solver.ticks_per_visit * float(self._components.small.work[0])

    def balance_counting(self, batch: Batch) -> None:
        """Count components from now on, of a size that suits the cost of this batch, which was the last."""
        options, ledger = self._options, self._components.ledgers[0]
        works = np.array([self.solver.states["work"][0], self._components.small.work[0]], np.float64)
        (drawing, counting), self._balanced = works - self._balanced, works
        if not ledger["largest"]:
            of_choices = batch.slopes[:, len(self.clauses.ln_weights) : -SHARED]
            if np.count_nonzero(of_choices) / len(of_choices) < options.fewest_choices:
                return
            self._components = components_of(self.clauses, options, self._rng)
            ledger = self._components.ledgers[0]
        # What drawing every variable would have cost. Else the more was counted, the less would be.
        found = batch.solutions[batch.ln_ratios > -math.inf]
        drawing *= (found.size + len(found) + 1) / (np.count_nonzero(found) + len(found) + 1)
        room = (options.counting_share * drawing / (counting + 1)) ** options.component_gain
        largest = (
            ledger["largest"] * np.clip(room, 1 / options.component_step, options.component_step)
            if ledger["largest"]
            else options.first_component
        )
        # Above 0, which would say that counting has not begun.
        ledger["largest"], ledger["delay"] = np.clip(largest, 0.5, CAPACITY), options.component_delay
        ledger["allowance"] = options.component_allowance * drawing / len(batch.solutions)

    @property
    def conflicts(self) -> NDArray[np.float32]:
        """[variables] how many conflicts each took part in."""
        return self.solver.variables["conflicts"][:-1]

    def steering(self, proposal: Proposal, adapted: NDArray[np.float32] | None = None) -> Steering:
        clauses, counted = self.clauses, self.clauses.counted
        return Steering(
            clauses.literals,
            clauses.ln_weights,
            counted[np.argsort(-proposal.priorities[counted], kind="stable")],
            np.ascontiguousarray(proposal.effects),
            proposal.comparator.T.copy(),
            np.zeros(self.parameters, np.float32) if adapted is None else adapted,
            np.empty((4, UNITS), np.float32),
            np.empty(SHARED, np.float32),
            np.empty((2, clauses.num_variables + 1), np.uint32),
            self._pairs,
        )

    def batch(self, fresh: int, retraced: NDArray[np.int8] | None = None) -> Batch:
        """Room for that many new draws, and after them for draws that follow these solutions."""
        solutions = np.zeros((fresh, self.clauses.num_variables), np.int8)
        solutions = solutions if retraced is None else np.vstack([solutions, retraced])
        slopes = np.zeros((len(solutions), self.parameters), np.float32)
        ln_ratios, ln_weights = np.full((2, len(solutions)), -math.inf)
        return Batch(ln_ratios, ln_weights, solutions, slopes)

    def fill(
        self, steering: Steering, batch: Batch, first: int = 0, ticks: float = math.inf, tape: Tape = _NO_TAPE
    ) -> int:
        """Make the batch's draws from `first` on, for about that many ticks. Returns where it stopped."""
        rest = Batch._make(field[first:] for field in batch)
        drawer = Drawer(self.solver, self._components, steering, self._lookahead, tape)
        made = draw(drawer, rest, ticks / self.solver.ticks_per_visit)
        rest.ln_ratios[:made] += self.clauses.ln_constant
        rest.ln_weights[:made] += self.clauses.ln_constant
        return first + made

    def draw(self, proposal: Proposal, count: int, ticks: float = math.inf) -> Batch:
        """Any that the ticks did not suffice for have weight 0."""
        self.fill(self.steering(proposal), batch := self.batch(count), ticks=ticks)
        return batch

    def trace(self, proposal: Proposal, solutions: NDArray[np.int8]) -> Traced:
        rows = np.empty(_ROWS_PER_VARIABLE * solutions.size, np.int64)
        tape = Tape(rows, np.empty((2 * solutions.size, 2), np.int64), np.zeros(2, np.int64))
        made = self.fill(self.steering(proposal), batch := self.batch(0, solutions), tape=tape)
        is_whole = made == len(solutions) and tape.used[0] < len(rows)
        return Traced(batch.ln_ratios, rows[: tape.used[0]], tape.sides[: tape.used[1]], bool(is_whole))
