"""The schedule with stages of known behaviour, and the whole counter against known counts."""

import contextlib
import dataclasses
import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from formulas import latin_squares, problem_of

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.counter.combine import combine
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.roster import Limits
from bpnn_lit.counter.schedule import answers
from bpnn_lit.counter.stage import Estimate, Stage, Status
from bpnn_lit.counter.stages.ganak import Ganak
from bpnn_lit.counter.team import averaged
from bpnn_lit.counter.threads import run_together
from bpnn_lit.domains import generators
from bpnn_lit.domains.counter_sources import with_weights
from bpnn_lit.errors import StoppedError
from bpnn_lit.estimation.counting import finished, result_of
from bpnn_lit.estimation.result import UNCHECKED
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.estimation.watching import last_of
from bpnn_lit.jit import clock
from bpnn_lit.solvers import ganak

LN_Z = 20.0


def ksat(seed, variables, ratio):
    return generators.random_ksat(np.random.default_rng(seed), variables, ratio)


class Fake(Stage):
    name, noise, offset = "fake", 1.0, 0.0

    @classmethod
    def applies(cls, problem, options):
        return True

    def steps(self):
        for count in itertools.count(1):
            self.estimate = Estimate(Status.SAMPLED, LN_Z + self.offset, self.noise / math.sqrt(count))
            yield 1e6


class Silent(Fake):
    def steps(self):
        while True:
            yield 1e6


class Finishing(Fake):
    def steps(self):
        for left in range(600, 0, -1):
            self.estimate = Estimate(work_to_finish=left * 1e6)
            yield 1e6
        self.estimate = Estimate.exact(LN_Z)


def fake(**attributes):
    return type(f"Fake{attributes}", (Fake,), attributes)


def run(stages, work=1e9, **options):
    return list(answers(problem_of(ksat(0, 60, 2.0)), Options(**options), Limits(work), stages))


def test_every_option_has_a_unit_and_a_reason():
    assert all(field.metadata["unit"] and field.metadata["reason"] for field in dataclasses.fields(Options))


def test_most_work_goes_to_the_stage_that_promises_most():
    found = run([Silent, fake(noise=30.0), fake(noise=2.0), fake(noise=0.5, offset=-9.0)], tolerance=0.001)[
        -1
    ]
    assert found.ln_z == LN_Z and 0.7e9 < found.sources[0].cost < 1e9


def test_an_exact_stage_that_needs_most_of_the_work_gets_it():
    assert run([fake(noise=30.0), fake(noise=20.0), Silent, Finishing])[-1].status is Status.EXACT


def test_a_stage_that_hopes_to_finish_soon_goes_first_though_it_is_slow_to_set_up():
    class Hopeful(Fake):
        def set_up_work(self):
            return 2e7

        def first_hope(self):
            return 3e7

        def steps(self):
            yield 2e7
            self.estimate = Estimate.exact(LN_Z)

    found = run([Hopeful, Silent], 1e10)
    assert found[-1].status is Status.EXACT and len(found) <= 8


def test_silent_stages_cost_a_converging_sampler_less_and_less():
    stages = [fake(noise=2.0), *(type(f"Silent{n}", (Silent,), {}) for n in range(8))]
    short, long = (
        run(stages, work, tolerance=0, precise=0)[-1].sources[0].cost / work for work in (3e8, 1e10)
    )
    assert short < long and long > 0.8


@pytest.mark.parametrize("is_slow_to_start", [False, True])
def test_a_stage_that_is_slow_to_start_keeps_its_share_beside_a_rough_sampler(is_slow_to_start):
    def steps(self):
        yield from [1e6] * 150
        self.estimate = Estimate(Status.SAMPLED, LN_Z, 0.01)

    found = run([fake(noise=100.0), fake(is_slow_to_start=is_slow_to_start, steps=steps)])[-1]
    assert (found.error < 0.1) == is_slow_to_start


def test_the_work_ends_at_the_tolerance_or_the_budget_and_the_interval_narrows_on_the_way():
    stages = [fake(noise=0.5), fake(noise=0.6)]
    loose, tight, starved = run(stages, tolerance=0.2), run(stages, tolerance=0.05), run(stages, 1e7)
    assert len(starved) < len(loose) < len(tight) and tight[-1].half_width <= 0.05 < tight[-2].half_width
    assert [each.half_width for each in tight] == sorted((each.half_width for each in tight), reverse=True)


@pytest.mark.parametrize(
    ("rival", "work", "is_noted"), [(Silent, 3e7, True), (fake(noise=2.0), 3e7, False), (Silent, 1e10, False)]
)
def test_a_narrow_answer_that_the_budget_left_unchecked_says_so(rival, work, is_noted):
    answer = run([fake(noise=0.15), rival], work)[-1]
    assert answer.half_width < 0.15
    assert result_of(ksat(0, 60, 2.0), answer).notes == ((UNCHECKED,) if is_noted else ())


class SlowRival(Fake):
    """Very rough and too low, until it has had half the work that a lone answer waits for."""

    def steps(self):
        while True:
            has_adapted = self.work >= Options.patience / 2
            self.estimate = Estimate(Status.SAMPLED, *((LN_Z, 0.04) if has_adapted else (LN_Z - 8, 20.0)))
            yield 1e6


def test_the_highest_rough_rival_is_heard_out_before_a_lone_answer_settles():
    crowd = [type(f"Silent{index}", (Silent,), {}) for index in range(7)]
    *_, answer = run([fake(offset=-3.5, noise=0.5), SlowRival, *crowd], work=1e10)
    assert answer.ln_z == pytest.approx(LN_Z, abs=0.1)


def test_a_sampler_that_borrows_from_the_source_does_not_use_up_the_wait_for_a_second_opinion():
    def borrowing(noise):
        def steps(self):
            for count in itertools.count(1):
                self.estimate = Estimate(Status.SAMPLED, LN_Z - 2, noise / math.sqrt(count), borrows=True)
                yield 1e6

        return fake(noise=noise, steps=steps)

    def late(self):
        yield from [1e6] * int(0.8 * Options.patience / 1e6)
        self.estimate = Estimate(Status.SAMPLED, LN_Z, 0.02)

    *_, answer = run([borrowing(0.2), borrowing(30.0), fake(steps=late)], work=1e10)
    assert answer.ln_z == pytest.approx(LN_Z, abs=0.1)


def test_the_last_round_is_cut_to_what_the_tolerance_needs():
    for noise in np.linspace(0.8, 1.2, 7):
        needed = 1e6 * noise**2 / (0.0477**2 - Options.least_error**2)  # The half-width is then 0.1.
        found = run([fake(noise=noise)], 1e10)[-1]
        assert found.half_width <= 0.1 and found.sources[0].cost < 1.12 * needed


def test_two_threads_take_turns_at_three_jobs_and_so_end_together():
    done, in_step = [], threading.Barrier(2)

    def job(name):
        for left in reversed(range(40)):
            done.append(name)
            if len(done) < 100:  # So that both threads go at one pace.
                with contextlib.suppress(threading.BrokenBarrierError):
                    in_step.wait(1)
            yield left

    with ThreadPoolExecutor(2) as pool:
        run_together([(40, job(name)) for name in "abc"], pool, 2, quantum=2)
    assert sorted(done) == sorted(40 * "abc") and all(25 < done[:90].count(name) < 35 for name in "abc")


def test_twins_average_their_counts_and_own_up_to_a_disagreement():
    low, high = (Estimate(Status.SAMPLED, math.log(z), 0.01, ln_lower=math.log(z / 2)) for z in (100, 300))
    both = averaged([low, high, Estimate()], [3.0, 1.0, 1.0])
    assert (math.exp(both.ln_z), both.ln_lower) == (pytest.approx(150), high.ln_lower) and both.error > 0.4
    assert averaged([low, low], [1.0, 1.0]).error == pytest.approx(0.01 / math.sqrt(2))


def test_a_stalled_step_is_abandoned_with_the_answer_so_far():
    release, limits = threading.Event(), Limits()

    def stalling():
        yield "so far"
        limits.stop.set()
        release.wait(60)
        yield "too late"

    assert last_of(stalling(), limits, Options(grace=0.01), may_stall=True) == "so far"
    release.set()


def test_stopping_gives_the_answer_so_far_and_begins_no_other_graph():
    stop, seen = threading.Event(), []

    def progress(graph, found):
        seen.append(found)
        if found.satisfiable and found.interval[1] - found.interval[0] < 2:
            stop.set()

    graphs = [ksat(0, 120, 3.0), ksat(1, 100, 3.0)]
    first, second = estimate(
        graphs, tolerance=0, effort=1e3, progress=progress, stop=stop, return_errors=True
    )
    assert first == seen[-1] and len(seen) > 2 and isinstance(second, StoppedError)


def test_a_time_limit_that_has_passed_still_gives_bounds_that_hold():
    found = estimate(latin_squares(7), timeout=1e-6)
    assert found.bounds[0] <= math.log(61_479_419_904_000) <= found.bounds[1] < math.inf and found.notes


def test_tables_with_no_time_to_sample_get_a_guess_and_not_a_bound():
    graph = generators.ising_grid(np.random.default_rng(0), 16, 0.5, 1.0, False)
    found, ln_z = estimate(graph, timeout=1e-6), estimate(graph, method="exact").ln_z
    assert (found.kind, found.method, found.interval) == ("estimate", "bp", found.bounds) and found.notes
    assert abs(found.ln_z - ln_z) < 1 and found.bounds[0] < ln_z - 20


def test_tables_that_are_a_formula_get_no_guess_that_is_meant_for_potentials():
    formula = latin_squares(7)
    problem, settings = problem_of(formula), checked_settings(timeout=1)
    nothing = combine([], (-math.inf, 100.0), settings.options)
    as_tables = FactorGraph.from_tables([2, 2], [((0, 1), [[0, 1], [1, 1]])])
    assert finished(as_tables, problem, nothing, settings, settings.limits()).method == "bounds"
    assert finished(as_tables, None, nothing, settings, settings.limits()).method == "bp"


def test_one_hard_file_gets_the_same_answer_on_any_number_of_threads():
    graph = ksat(0, 150, 3.5)
    found = estimate(graph, effort=0.15, tolerance=0)
    assert found.kind == "estimate" and estimate(graph, effort=0.15, tolerance=0, threads=2) == found


@pytest.mark.parametrize(
    ("seconds", "outside", "status"),
    [
        (math.inf, True, Status.UNKNOWN),
        (600, False, Status.UNKNOWN),
        (2, True, Status.UNKNOWN),  # Its share would be 0.4 s, which is under `least_outside_time`.
        (600, True, Status.EXACT),
    ],
)
def test_ganak_runs_only_under_a_time_limit_that_leaves_it_a_chance_and_if_allowed(seconds, outside, status):
    problem = problem_of(latin_squares(4))
    with mock.patch.object(ganak, "run", wraps=ganak.run) as run:
        *_, found = answers(problem, Options(), Limits(1e12, clock() + seconds, outside=outside), [Ganak])
    assert found.status is status and run.called == (status is Status.EXACT)
    assert status is Status.UNKNOWN or found.ln_z == pytest.approx(math.log(576))


def test_a_formula_with_two_solutions_is_never_given_a_count_below_one():
    rng = np.random.default_rng(0)
    planted = rng.choice([-1, 1], 150)
    rows = [
        (scope + 1) * rng.choice([-1, 1], 3) for scope in (rng.choice(150, 3, False) for _ in range(4000))
    ]
    graph = FactorGraph.from_clauses(
        [row.tolist() for row in rows if abs((np.sign(row) * planted[np.abs(row) - 1]).sum()) == 1]
    )
    results = [estimate(graph, effort=effort) for effort in (0, 1e-4, 1e-3, 1)]
    assert min(found.ln_z for found in results) >= 0 and (results[-1].kind, results[-1].count) == ("exact", 2)


@pytest.mark.parametrize("ln_spread", [1.0, 30.0, 800.0])
def test_weights_near_and_far_apart_give_a_close_count(ln_spread):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        graph = with_weights(generators.random_ksat(rng, 60, 2.8), rng.normal(0, ln_spread, (60, 2)))
        found, ln_z = estimate(graph, effort=0.05), estimate(graph, method="exact").ln_z
        assert found.ln_z == pytest.approx(ln_z, abs=0.5)
        assert found.kind == "exact" or found.interval[0] - 0.05 < ln_z < found.interval[1] + 0.05
        assert found.bounds[0] - 1e-6 <= ln_z <= found.bounds[1] + 1e-6


@pytest.mark.parametrize(("order", "count"), [(6, 812_851_200), (8, 108_776_032_459_082_956_800)])
def test_latin_squares_get_their_published_count(order, count):
    found = estimate(latin_squares(order))
    assert found.ln_z == pytest.approx(math.log(count), abs=0.15)
    assert found.bounds[0] <= math.log(count) <= found.bounds[1]


def test_a_long_calculation_does_not_starve_a_sampler_that_is_slow_to_speak():
    class Slow(Fake):
        noise = 0.01

        def steps(self):
            yield from [1e6] * 40
            yield from super().steps()

    class Long(Fake):
        def steps(self):
            while True:
                self.estimate = Estimate(work_to_finish=9e9 - self.work)
                yield 1e6

    spent = []
    Long.close = lambda self: spent.append(self.work)
    assert run([Long, Slow], 1e10)[-1].half_width < 0.1 and spent[0] < 3e8
