"""Batches of draws, each steered by what the earlier ones taught, and so unbiased."""

import copy
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage
from bpnn_lit.counter.stages.importance_sampling.adaptation import Adaptation
from bpnn_lit.counter.stages.importance_sampling.drawing import Batch
from bpnn_lit.counter.stages.importance_sampling.exploration import RandomWalk
from bpnn_lit.counter.stages.importance_sampling.odds import Steering
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.counter.stages.importance_sampling.weights import Weights
from bpnn_lit.nn.proposal import Proposal, network_inputs, plain_proposal


class ImportanceSampling(Stage):
    """With plain BP's beliefs as the first odds."""

    name = "sampling"
    is_random = takes_projection = True
    _inherited: tuple[Proposal, Adaptation, NDArray[np.float32]] | None = None

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None

    def set_up_work(self) -> float:
        return self.options.inputs_work * len(self.clauses.literals) + super().set_up_work()

    def proposal(self) -> Proposal:
        return plain_proposal(self.clauses, network_inputs(self.clauses))

    def first_odds(self) -> NDArray[np.float64]:
        """[literals] what each adds at first to the log-odds of a value that implies it: ln of its share."""
        ln_pairs = self.clauses.ln_weights.reshape(-1, 2)
        ln_shares = ln_pairs - np.logaddexp(*ln_pairs.T)[:, None] + math.log(2)
        return np.maximum(ln_shares.ravel(), -self.options.first_odds)

    def eagerness(self) -> float:
        return 0.0

    def follow(self, lead: Self) -> None:
        proposal, adaptation, conflicts = lead._learnt
        self._inherited = proposal, copy.deepcopy(adaptation), conflicts.copy()

    def steps(self) -> Iterator[float]:
        options, weights, is_projected = self.options, Weights(self.options), self.problem.is_projected
        sampler = Sampler(self.clauses, options, int(self.rng.integers(2**63)), self.eagerness())
        if self._inherited:
            proposal, adaptation, sampler.conflicts[:] = self._inherited
        else:
            proposal = self.proposal()
            adaptation = Adaptation(sampler.parameters, options, is_projected)
            adaptation.values[: len(self.clauses.ln_weights)] = self.first_odds()
        self._learnt = proposal, adaptation, sampler.conflicts
        yield self.set_up_work()
        heaviest, reservoir, failing = sampler.batch(0), Reservoir(options, self.rng), 0.0
        walk: RandomWalk | None = None
        borrowing = options.borrowed_draws
        while True:
            fresh = self._batch_size(weights.count, sampler.parameters)
            steering = sampler.steering(self._reordered(proposal, sampler, failing), adaptation.values)
            # Adaptation follows what it draws, and would forget a heavy mode that it has seen only once.
            again = self.rng.permutation(len(heaviest.solutions))[: min(options.retraced_draws, fresh // 2)]
            retraced, allowance = heaviest.solutions[again], sampler.ticks - options.exploring_start
            if is_projected and allowance > 0:
                walk = walk or RandomWalk(self.clauses, options, int(self.rng.integers(2**63)))
                explored = yield from walk.solutions(fresh, options.exploring_share * allowance)
                retraced = np.vstack([retraced, explored])
            own = fresh + len(retraced)
            batch = sampler.batch(fresh, np.vstack([retraced, *self._borrowed(min(borrowing, fresh // 2))]))
            if not (yield from self._fill(sampler, steering, batch)):
                self.estimate = Estimate.exact(-math.inf) if sampler.solver.is_refuted else self.estimate
                return
            ln_ratios, solutions = batch.ln_ratios[:fresh], batch.solutions[:fresh]
            found = ln_ratios > -math.inf
            weights.add(ln_ratios.copy(), self._chances(batch, fresh))
            if self.problem.wants_particles and found.any():
                # Later draws are the better steered, so they count for more.
                ln_weights = ln_ratios[found] + math.log(weights.count)
                reservoir.add(Particles("clauses", (solutions[found] > 0).astype(np.int8), ln_weights))
            if weights.is_due:
                self._summarise(weights, batch.ln_weights[:fresh][found], reservoir)
                yield options.summary_work + options.weight_work * weights.count
            failing = (failing + 1 - found.mean()) / 2
            heaviest = _heaviest(heaviest, batch, fresh, options.kept_draws)
            # A particle needs every variable's value, and a projection's components are seldom small.
            if not (self.problem.wants_particles or is_projected):
                sampler.balance_counting(batch)
            end = _keep_neglected(batch, own, ln_ratios[found].max(initial=-math.inf))
            borrowing = options.borrowed_draws if end > own else 1
            adaptation.learn(batch.ln_ratios[:end], batch.slopes[:end])
            yield (
                options.batch_work
                + options.slope_work * batch.slopes.size
                + options.order_work * len(steering.order)
            )

    def _borrowed(self, count: int) -> list[NDArray[np.int8]]:
        """Other stages' solutions, which may lie in modes that no draw has met. A projection explores."""
        finds = () if self.problem.is_projected else self.budget.finds
        return [2 * finds[index] - 1 for index in self.rng.permutation(len(finds))[:count]]

    def _chances(self, batch: Batch, fresh: int) -> float:
        """The sum of q over the draws that are single solutions, unless there is nowhere else to go."""
        if len(counted := self.clauses.counted) <= self.options.coverable_variables:
            return 0.0
        is_single = (batch.ln_ratios[:fresh] > -math.inf) & batch.solutions[:fresh, counted].all(axis=1)
        return float(np.exp(batch.ln_weights[:fresh][is_single] - batch.ln_ratios[:fresh][is_single]).sum())

    def _batch_size(self, drawn: int, parameters: int) -> int:
        """It grows once adaptation has slowed, to spend less time in Python, as far as the cache allows."""
        options = self.options
        size = options.batch_draws + drawn / options.adaptation_steps * 2
        size = min(size, max(options.batch_slopes / parameters, options.batch_draws))
        # A formula on which draws are slow must still get some batches.
        affordable = self.budget.horizon / options.fewest_batches * (drawn + 1) / (self.work + 1)
        return int(max(min(size, affordable, options.memory / 16 / parameters), options.fewest_solutions))

    def _reordered(self, proposal: Proposal, sampler: Sampler, failing: float) -> Proposal:
        """As in any clause-learning solver, variables that cause conflicts move forward.

        Old conflicts count as much as new, since adaptation needs an order that comes to rest.
        """
        conflicts = sampler.conflicts
        lead = (1 + self.options.urgency * failing**2) * np.log1p(conflicts / (conflicts.mean() + 1))
        return proposal._replace(priorities=proposal.priorities + lead)

    def _fill(self, sampler: Sampler, steering: Steering, batch: Batch) -> Generator[float, None, bool]:
        """False if the solver cannot go on."""
        made, solver = 0, sampler.solver
        while made < len(batch.ln_ratios):
            before = sampler.ticks
            made = sampler.fill(steering, batch, made, self.step_work)
            if solver.is_refuted or solver.has_overflowed:
                return False
            yield sampler.ticks - before + self.options.call_work
        return True

    def _summarise(self, weights: Weights, ln_found: NDArray[np.float64], reservoir: Reservoir) -> None:
        summary = weights.summary()
        ln_lower = max(summary.ln_lower, self.estimate.ln_lower, float(ln_found.max(initial=-math.inf)))
        self.estimate = replace(summary, ln_lower=ln_lower, particles=reservoir.particles())


class LearnedImportanceSampling(ImportanceSampling):
    """With the proposal network's order and odds."""

    name = "bpnn"

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        clauses = problem.clauses
        if clauses is None or problem.proposal is None:
            return False
        return len(clauses.literals) * options.network_memory <= options.memory

    def set_up_work(self) -> float:
        assert self.problem.proposal is not None
        options, edges = self.options, len(self.clauses.literals)
        steering = options.steering_work_for(self.problem.proposal.bpnn, edges)
        return super().set_up_work() + options.network_work * edges + steering

    def proposal(self) -> Proposal:
        assert self.problem.proposal is not None
        return self.problem.proposal.propose(self.clauses, network_inputs(self.clauses))

    def first_odds(self) -> NDArray[np.float64]:
        """The network has seen the weights."""
        return np.zeros(len(self.clauses.ln_weights))


class SampleSearch(ImportanceSampling):
    """With a complete search ahead of the choices that lead to dead ends (Gogate and Dechter, 2011)."""

    def eagerness(self) -> float:
        return self.options.eagerness


def _keep_neglected(batch: Batch, first: int, ln_heaviest: float) -> int:
    """Of the rows from `first` on, move up those that outweigh every fresh draw. Returns where they end."""
    kept = first + np.flatnonzero(batch.ln_ratios[first:] > ln_heaviest)
    for field in (batch.ln_ratios, batch.slopes):
        field[first : first + len(kept)] = field[kept]
    return first + len(kept)


def _heaviest(earlier: Batch, batch: Batch, fresh: int, count: int) -> Batch:
    """The solutions with the highest ratios so far, by the ratios that they had when they were drawn."""
    ln_ratios = np.append(earlier.ln_ratios, batch.ln_ratios[:fresh])
    kept = np.argsort(-ln_ratios, kind="stable")[: min(count, np.count_nonzero(ln_ratios > -math.inf))]
    solutions = np.vstack([earlier.solutions, batch.solutions[:fresh]])[kept]
    return earlier._replace(ln_ratios=ln_ratios[kept], solutions=solutions)
