"""Solutions that stages offer each other, and that the importance samplers learn from."""

import math

import numpy as np
import pytest
from formulas import problem_of, satisfies, solutions_of

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import answers
from bpnn_lit.counter.stage import Budget, Stage
from bpnn_lit.counter.stages.cadical import Cadical
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling
from bpnn_lit.counter.stages.local_search import LocalSearch
from bpnn_lit.counter.stages.population_annealing import PopulationAnnealing
from bpnn_lit.domains import generators
from bpnn_lit.graph.factor_graph import FactorGraph


def started(kind, problem, seed=0):
    return kind(problem, Options(), np.random.default_rng(seed))


@pytest.mark.parametrize("finder", [LocalSearch, Cadical, PopulationAnnealing, ImportanceSampling])
def test_a_stage_is_handed_the_solutions_that_another_has_found(finder):
    problem, heard = problem_of(generators.random_ksat(np.random.default_rng(0), 80, 3.0)), []

    class Listener(Stage):
        name = "listener"

        @classmethod
        def applies(cls, problem, options):
            return True

        def steps(self):
            while True:
                heard.extend(self.budget.finds)
                yield 1e5

    list(answers(problem, Options(tolerance=0), Limits(work=3e8), [finder, Listener]))
    assert len(np.unique(heard, axis=0)) > 1 and satisfies(problem.clauses, np.array(heard)).all()


def test_lopsided_finds_do_not_bias_the_estimate():
    problem = problem_of(generators.random_ksat(np.random.default_rng(0), 16, 2.5))
    solutions = solutions_of(problem.clauses)
    runs = [
        started(ImportanceSampling, problem, seed).run(Budget(5e6, finds=list(solutions[:2])))
        for seed in range(200)
    ]
    ratios = np.exp([run.ln_z - problem.clauses.ln_constant for run in runs]) / len(solutions)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios)) < 0.03


def test_annealings_solutions_bring_the_sampler_nearer_on_formulas_at_the_threshold():
    errors = {False: [], True: []}
    for seed in range(8):
        problem = problem_of(generators.random_ksat(np.random.default_rng(seed), 200, 4.15))
        annealing = started(PopulationAnnealing, problem)
        if (reference := annealing.run(Budget(5e8))).error > 0.2:
            continue
        for borrows, own in errors.items():
            budget = Budget(1e8, finds=list(annealing.finds) * borrows)
            own += [
                started(ImportanceSampling, problem, s).run(budget).ln_z - reference.ln_z for s in range(4)
            ]
    alone, borrowing = (np.fmin(np.abs(own), 5).mean() for own in errors.values())
    assert borrowing < 0.6 * alone


class Backwards(ImportanceSampling):
    def proposal(self):
        plain = super().proposal()
        return plain._replace(priorities=-plain.priorities)


def two_modes(first, second):
    """One group of variables is all true, and the other is free. Whichever is drawn first hides a mode."""
    clauses = [[a, first + b] for a in range(1, first + 1) for b in range(1, second + 1)]
    return FactorGraph.from_clauses([*clauses, [1, first + second + 1]], shown=range(1, first + second + 1))


@pytest.mark.parametrize("seed", range(4))
def test_samplers_that_each_miss_a_mode_find_both_together(seed):
    problem, ln_z = problem_of(two_modes(20, 21)), math.log(2**20 + 2**21 - 1)
    kinds = [ImportanceSampling, Backwards]
    alone = [started(kind, problem, seed).run(Budget(1e8)) for kind in kinds]
    assert all(each.ln_z + 10 * each.error < ln_z - 0.2 for each in alone)
    *_, answer = answers(problem, Options(), Limits(work=1e9, seed=seed), kinds)
    assert abs(answer.ln_z - ln_z) < 0.1
