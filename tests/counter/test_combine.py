"""Each rule that makes one answer of several estimates, on a formula whose count is known."""

import math

import numpy as np
import pytest
from formulas import small_formulas
from oracles import enumerate_graph, random_tables

from bpnn_lit.counter.combine import Report, combine
from bpnn_lit.counter.intervals import trivial_bounds
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.schedule import is_settled
from bpnn_lit.counter.stage import Estimate, Status
from bpnn_lit.counter.unbiased import markov_lower_bound, mean_and_error, pooled_error, upward_trend

OPTIONS, LN_Z, KNOWN = (
    Options(),
    math.log(161_280),
    (-math.inf, 125 * math.log(2)),
)  # Latin squares of order 5.


def sampled(offset, error, **more):
    return Estimate(Status.SAMPLED, LN_Z + offset, error, **more)


def answer(*estimates, alike=False, known=KNOWN):
    reports = [Report(f"method {n}", "one" if alike else str(n), each) for n, each in enumerate(estimates)]
    found = combine(reports, known, OPTIONS)
    assert found.bounds[0] <= found.interval[0] <= found.ln_z <= found.interval[1] <= found.bounds[1]
    return found


def covers(found):
    return found.interval[0] <= LN_Z <= found.interval[1]


def test_an_exact_estimate_decides():
    found = answer(sampled(2.0, 0.01), Estimate.exact(LN_Z))
    assert (found.status, found.ln_z, found.bounds) == (Status.EXACT, LN_Z, (LN_Z, LN_Z))
    assert found.sources[0].method == "method 1"


def test_an_estimate_that_cannot_have_missed_a_mode_needs_no_second_technique():
    lone, hashed = answer(sampled(0.0, 0.2)), answer(sampled(0.0, 0.2, sees_every_mode=True))
    assert lone.is_unchecked and lone.interval[1] > LN_Z + 1.5
    assert not hashed.is_unchecked and LN_Z + 0.4 < hashed.interval[1] < LN_Z + 0.5


def test_estimates_that_agree_are_pooled_into_a_better_one_that_still_covers():
    rng, errors = np.random.default_rng(0), [0.05, 0.05, 0.1]
    found = [answer(*map(sampled, rng.normal(0, errors), errors)) for _ in range(500)]
    assert np.sqrt(np.mean([(each.ln_z - LN_Z) ** 2 for each in found])) < 0.04
    assert np.mean(list(map(covers, found))) > 0.9 and np.median([each.half_width for each in found]) < 0.1


def test_estimates_that_scatter_more_than_they_claim_widen_the_interval():
    assert (
        answer(sampled(-0.2, 0.08), sampled(0.2, 0.08)).error
        > 2 * answer(sampled(0, 0.08), sampled(0, 0.08)).error
    )


def test_a_far_rougher_estimate_widens_the_interval_only_if_it_is_higher():
    alone, lower, higher = (
        answer(sampled(0, 0.03), *more) for more in ([], [sampled(-1, 0.4)], [sampled(1, 0.4)])
    )
    assert lower.interval == alone.interval and higher.interval[1] > LN_Z + 0.5 and covers(higher)


def test_a_precise_estimate_that_missed_a_mode_yields_to_a_higher_one():
    found = answer(sampled(-2.8, 0.02), sampled(0.1, 0.2))
    assert found.ln_z == pytest.approx(LN_Z + 0.1) and covers(found)


def test_a_rough_estimate_reaches_far_upwards_until_a_second_technique_comes_near_it():
    stuck = sampled(-2.9, 0.4)
    for lone in (
        answer(stuck),
        answer(stuck, sampled(-20.0, 2.0)),
        answer(stuck, sampled(-3, 2.0), alike=True),
    ):
        assert covers(lone)
    confirmed = answer(stuck, sampled(-3.0, 2.0))
    assert confirmed.interval[0] == lone.interval[0] and confirmed.interval[1] < LN_Z - 1.5
    assert answer(sampled(0.0, 0.04)).half_width < 0.1


def test_a_lone_estimate_reaches_the_nearer_to_the_upper_bound_the_rougher_it_is():
    stalled = sampled(-15.0, 0.4)
    assert covers(answer(stalled)) and covers(answer(stalled, sampled(-35.0, 1.0)))
    ends = [answer(sampled(-15.0, error)).interval[1] for error in (0.04, 0.2, 0.4, 3.0)]
    assert ends[0] < LN_Z - 14.9 and ends[1] < LN_Z < ends[2] < ends[3] < KNOWN[1]
    assert answer(stalled, sampled(-15.5, 2.0)).interval[1] < LN_Z - 10


def test_a_close_upper_bound_keeps_a_lone_interval_short():
    assert answer(sampled(0.0, 0.2, ln_upper=LN_Z + 10)).interval[1] < LN_Z + 2


def test_lone_beams_far_below_their_own_bound_cover_the_truth():
    """The figures are from a tenth of a second on mc2022_track2_093."""
    assert covers(answer(sampled(-44.0, 0.66, ln_upper=LN_Z + 220), known=(-math.inf, math.inf)))


@pytest.mark.parametrize(
    ("second", "confirms"),
    [
        (sampled(-15.2, 0.6), True),
        (sampled(-15.2, 0.6, borrows=True), False),
        (sampled(-15.2, 20.0), False),
        (sampled(-15.2, math.inf), False),
    ],
)
def test_neither_a_fellow_borrower_nor_a_mere_bound_confirms_an_estimate(second, confirms):
    found = answer(sampled(-15.0, 0.4, borrows=True), second)
    assert covers(found) == found.is_unchecked != confirms


def test_a_lone_estimate_that_is_a_mere_bound_reaches_the_upper_bound():
    assert answer(sampled(-5.0, 11.0)).interval[1] == KNOWN[1] > answer(sampled(-5.0, 9.0)).interval[1]


def test_techniques_that_have_seen_only_the_same_few_solutions_do_not_confirm_each_other():
    seen = sampled(-math.log(6), 0.6, ln_lower=LN_Z - math.log(6))
    assert covers(answer(seen, seen))
    beyond = sampled(0.0, 0.6, ln_lower=LN_Z - 1)
    assert answer(beyond, beyond).interval[1] < LN_Z + 1.5


@pytest.mark.parametrize(("excess", "error"), [(0.04, 0.17), (0.11, 0.14), (0.25, 0.14), (0.5, 0.4)])
def test_an_estimate_that_only_its_noise_lifts_above_the_solutions_seen_is_not_confirmed(excess, error):
    ln_seen = LN_Z - math.log(12)
    stuck = Estimate(Status.SAMPLED, ln_seen, 0.6, ln_lower=ln_seen)
    assert covers(answer(stuck, Estimate(Status.SAMPLED, ln_seen + excess, error)))


def test_one_lucky_draw_does_not_displace_a_precise_estimate_but_raises_its_interval():
    found = answer(sampled(0.0, 0.02), sampled(2.5, math.inf))
    assert found.ln_z == pytest.approx(LN_Z) and found.interval[1] > LN_Z + 0.5


def test_an_estimate_far_above_the_rest_leads_even_with_no_error_of_its_own():
    found = answer(sampled(-21.0, 0.1), sampled(-0.5, math.inf))
    assert found.ln_z == pytest.approx(LN_Z - 0.5) and covers(found)


@pytest.mark.parametrize("error", [2.5, math.inf])
def test_an_estimate_that_rests_on_one_lucky_draw_reaches_down_as_far_as_its_error_or_its_bound(error):
    found = answer(sampled(4.7, error, ln_lower=LN_Z - 2), sampled(-6.0, 3.0))
    assert covers(found) and found.interval[0] >= LN_Z - 2


def test_a_bound_lifts_an_estimate_below_it_and_takes_away_its_precision():
    found = answer(sampled(-3.0, 0.01), Estimate(ln_lower=LN_Z - 1))
    assert found.ln_z == found.bounds[0] == LN_Z - 1 and covers(found)


def test_an_upper_bound_caps_the_estimate_and_overrules_a_lower_bound_that_failed():
    found = answer(sampled(1.0, 0.5, ln_lower=LN_Z + 0.2), Estimate(ln_upper=LN_Z))
    assert found.ln_z == found.bounds[0] == found.bounds[1] == LN_Z


@pytest.mark.parametrize("offset", [-60.0, 30.0])
def test_bp_never_moves_an_unbiased_estimate_and_alone_gets_only_the_bounds(offset):
    guess = Estimate(Status.HEURISTIC, LN_Z + offset)
    assert answer(guess, sampled(0.0, 0.05)).interval == answer(sampled(0.0, 0.05)).interval
    assert answer(guess, sampled(-5.0, 1.2)).ln_z == pytest.approx(LN_Z - 5)
    alone = answer(guess, Estimate(ln_lower=0.0))
    assert alone.status is Status.HEURISTIC and alone.interval == (0.0, KNOWN[1])


def test_a_converged_bp_stands_in_only_for_an_estimate_so_rough_that_it_is_a_mere_bound():
    converged, wandering = (Estimate(Status.HEURISTIC, LN_Z + 0.3, error) for error in (0.0, math.inf))
    found = answer(converged, sampled(-25.0, 12.0))
    assert (found.status, found.ln_z) == (Status.HEURISTIC, converged.ln_z) and covers(found)
    for guess, estimate in [
        (wandering, sampled(-25.0, 12.0)),
        (converged, sampled(-50.0, 12.0)),
        (converged, sampled(-5.0, 4.0)),
    ]:
        assert answer(guess, estimate).ln_z == estimate.ln_z


def test_an_answer_settles_on_a_second_technique_or_tight_bounds_or_after_long_enough():
    pair = sampled(0.0, 0.01), sampled(0.01, 0.02)
    assert is_settled(answer(*pair), False, OPTIONS)
    assert not is_settled(answer(*pair, alike=True), False, OPTIONS)
    assert is_settled(answer(*pair, alike=True), True, OPTIONS)
    assert is_settled(answer(Estimate(ln_lower=LN_Z - 0.01, ln_upper=LN_Z + 0.01)), False, OPTIONS)
    assert not is_settled(answer(sampled(0.0, 0.2), sampled(0.0, 0.2)), True, OPTIONS)


def test_two_samplers_that_borrow_solutions_do_not_settle_an_answer():
    first, second = sampled(0.0, 0.01, borrows=True), sampled(0.01, 0.02, borrows=True)
    assert not is_settled(answer(first, second), False, OPTIONS)
    assert is_settled(answer(first, second), True, OPTIONS)
    assert is_settled(answer(first, second, sampled(0.0, 0.03)), False, OPTIONS)


@pytest.mark.parametrize("error", [4.0, 16.0, math.inf])
def test_a_sampler_that_is_high_by_luck_widens_the_interval_and_leaves_a_precise_estimate(error):
    found = answer(sampled(0.0, 0.04), lucky := sampled(4.0, error))
    assert found.ln_z == LN_Z and covers(found) and found.interval[1] > lucky.ln_z


@pytest.mark.parametrize("rival", [sampled(0.0, 2.0), sampled(0.0, 16.0, ln_lower=LN_Z - 4.0)])
def test_a_precise_estimate_yields_to_a_rough_one_whose_range_or_bound_rules_it_out(rival):
    assert answer(sampled(-5.0, 0.04), rival).ln_z == LN_Z


def test_the_jackknife_matches_the_scatter_of_repeated_means():
    rng, sizes = np.random.default_rng(0), 1.25 ** np.arange(16)
    runs = LN_Z + np.log(rng.gamma(sizes, 1 / sizes, (1000, 16)))
    ln_means, errors = np.transpose([mean_and_error(row, sizes) for row in runs])
    assert np.exp(ln_means - LN_Z).mean() == pytest.approx(1, abs=0.01)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(ln_means.std(), rel=0.1)


def test_the_pooled_error_matches_that_scatter_too_and_varies_less():
    rng, sizes = np.random.default_rng(0), 4 * 1.25 ** np.arange(16)
    runs = LN_Z + np.log(rng.gamma(sizes, 1 / sizes, (1000, 16)))
    ln_means, errors = np.transpose([mean_and_error(row, sizes**1.5) for row in runs])
    pooled = np.array([pooled_error(row, sizes, sizes**1.5, sizes[3]) for row in runs])
    assert np.sqrt(np.mean(pooled**2)) == pytest.approx(ln_means.std(), rel=0.1)
    assert np.log(pooled).std() < 0.85 * np.log(errors).std()


def test_the_lower_bound_fails_no_more_often_than_its_risk_even_on_a_lottery():
    rng = np.random.default_rng(0)
    lotteries = np.where(rng.random((2000, 5)) < 0.01, LN_Z + math.log(100), -math.inf)
    assert np.mean([markov_lower_bound(row, 0.02) > LN_Z for row in lotteries]) <= 0.02
    assert LN_Z - 0.3 < markov_lower_bound(LN_Z + rng.normal(0, 0.01, 40), 0.001) < LN_Z


def test_runs_that_grow_with_their_size_show_a_trend_and_level_ones_do_not():
    rng, sizes = np.random.default_rng(0), 1.25 ** np.arange(16)
    assert upward_trend(LN_Z - 9 + np.log(sizes) + rng.normal(0, 0.1, 16), sizes) > 0.8
    assert (
        np.mean([upward_trend(LN_Z + rng.normal(0, 0.3 * sizes**-0.5), sizes) > 0 for _ in range(200)]) < 0.08
    )


def test_small_runs_that_went_far_astray_make_no_steep_trend():
    sizes = 1.25 ** np.arange(16)
    ln_estimates = LN_Z - 600 / sizes**2
    assert upward_trend(ln_estimates, sizes, LN_Z - 10) < 5 and upward_trend(ln_estimates, sizes) > 20


def test_the_bounds_that_take_no_work_hold():
    rng = np.random.default_rng(0)
    for graph in [*small_formulas(), *(random_tables(rng, zeros=0.05 * (n % 2)) for n in range(30))]:
        low, high = trivial_bounds(graph)
        assert low <= enumerate_graph(graph)[0] <= high + 1e-9 < math.inf


def test_rough_estimates_are_averaged_by_their_work_and_a_hopeless_one_is_not():
    estimates = [(sampled(-0.1, 0.5), 9e8), (sampled(1.6, math.inf), 1e8), (sampled(-30.0, 2.0), 9e8)]
    reports = [Report(str(n), str(n), *each) for n, each in enumerate(estimates)]
    found = combine(reports, KNOWN, OPTIONS)
    assert found.ln_z - LN_Z == pytest.approx(math.log((36 * math.exp(-0.1) + math.exp(1.6)) / 37))
    assert covers(found)
