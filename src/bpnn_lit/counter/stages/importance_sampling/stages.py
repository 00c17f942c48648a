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
from bpnn_lit.counter.stages.importance_sampling.odds import Steering
from bpnn_lit.counter.stages.importance_sampling.retracing import Retracing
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
        """A projection's plain proposal does without BP."""
        per_edge = self.options.literal_work if self.problem.is_projected else self.options.inputs_work
        return per_edge * len(self.clauses.literals) + super().set_up_work()

    def proposal(self) -> Proposal:
        return plain_proposal(self.clauses, None if self.problem.is_projected else self.problem.beliefs)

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
        retracing = Retracing(sampler, options, self.rng, explores=is_projected)
        reservoir, failing = Reservoir(options, self.rng), 0.0
        while True:
            fresh = self._batch_size(weights.count, sampler.parameters)
            steering = sampler.steering(self._reordered(proposal, sampler, failing), adaptation.values)
            batch = yield from retracing.batch(fresh, steering.order, self.budget.finds)
            if not (yield from self._fill(sampler, steering, batch)):
                self.estimate = Estimate.exact(-math.inf) if sampler.solver.is_refuted else self.estimate
                return
            ln_ratios, solutions = batch.ln_ratios[:fresh], batch.solutions[:fresh]
            found = ln_ratios > -math.inf
            weights.add(ln_ratios.copy(), self._chances(batch, fresh))
            if found.any():  # Samplers settle on different modes, so each can show the others one.
                self.finds.append(solutions[np.nanargmax(ln_ratios)].copy())
            if self.problem.wants_particles and found.any():
                # Later draws are the better steered, so they count for more.
                ln_weights = ln_ratios[found] + math.log(weights.count)
                reservoir.add(Particles("clauses", (solutions[found] > 0).astype(np.int8), ln_weights))
            if weights.is_due:
                self._summarise(weights, batch.ln_weights[:fresh][found], reservoir)
                yield options.summary_work + options.weight_work * weights.count
            failing = (failing + 1 - found.mean()) / 2
            # A particle needs every variable's value, and a projection's components are seldom small.
            if not (self.problem.wants_particles or is_projected):
                sampler.balance_counting(batch)
            adaptation.learn(*retracing.lessons(batch, fresh))
            yield (
                options.batch_work
                + options.slope_work * batch.slopes.size
                + options.order_work * len(steering.order)
            )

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
        self.estimate = replace(summary, ln_lower=ln_lower, particles=reservoir.particles(), borrows=True)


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
        return options.stage_work + (options.inputs_work + options.network_work) * edges + steering

    def proposal(self) -> Proposal:
        assert self.problem.proposal is not None
        inputs = network_inputs(self.clauses, beliefs=self.problem.beliefs)
        return self.problem.proposal.propose(self.clauses, inputs)

    def first_odds(self) -> NDArray[np.float64]:
        """The network has seen the weights."""
        return np.zeros(len(self.clauses.ln_weights))


class SampleSearch(ImportanceSampling):
    """With a complete search ahead of the choices that lead to dead ends (Gogate and Dechter, 2011)."""

    def eagerness(self) -> float:
        return self.options.eagerness
