"""What is expected of each stage before any has run, and how long that is believed."""

from collections.abc import Mapping, Sequence

from bpnn_lit.counter.features import features_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Stage
from bpnn_lit.counter.team import Team


def priors_of(problem: Problem, stages: Sequence[Stage], options: Options) -> dict[str, float]:
    """Shares of the work, by technique, for the stages that a model knows. With nothing learned, none."""
    by_name = {stage.technique: stage for stage in stages}
    shares = problem.selector.shares(features_of(problem), list(by_name)) if problem.selector else {}
    if problem.clauses is None:
        total = 1 + options.table_hedge * len(shares)
        shares = {name: (share + options.table_hedge) / total for name, share in shares.items()}
    shares = _for_tolerance(shares, by_name, options)
    if options.leader in by_name:
        # It has beaten the other samplers only, so an exact stage keeps its share.
        shares = {
            name: share * (1 - options.leader_share * by_name[name].is_random)
            for name, share in (shares or dict.fromkeys(by_name, 0.0)).items()
        }
        shares[options.leader] = shares.get(options.leader, 0.0) + 1 - sum(shares.values())
    if options.finisher in by_name:
        shares = {name: share * (1 - options.finisher_share) for name, share in shares.items()}
        shares[options.finisher] = shares.get(options.finisher, 0.0) + options.finisher_share
    return {name: share + options.least_prior for name, share in shares.items()}


def _for_tolerance(
    shares: dict[str, float], stages: Mapping[str, Stage], options: Options
) -> dict[str, float]:
    """The selector was trained at the default tolerance. A tighter one slows the samplers, and no search."""
    tightness = max(Options.tolerance / max(options.tolerance, options.least_error), 1.0)
    gain = tightness**options.tightness_exponent
    odds = {name: share * gain ** stages[name].hopes_to_finish for name, share in shares.items()}
    return {name: own / sum(odds.values()) for name, own in odds.items()}


def life_of_priors(stages: Sequence[Stage], options: Options) -> float:
    """In ticks. On a huge graph they last until the first sampler would have begun without them."""
    least_set_up = min((stage.set_up_work() for stage in stages if stage.is_random), default=0.0)
    return max(options.prior_life, least_set_up / options.set_up_share)


def believe(
    priors: Mapping[str, float], teams: Sequence[Team], doubt: float, greed: float, options: Options
) -> None:
    """Set each team's `prior` and `favour`. With a `doubt` of 1 the priors have no say.

    A sampler gains more than in proportion to its early work, so `greed` gives the best bet nearly all of
    it. One that falls behind hands over to the next.
    """
    if not priors:
        return
    odds = {
        team: priors[team.technique] / (1 + team.delay(options)) for team in teams if team.technique in priors
    }
    best = max(odds.values(), default=1.0)
    favours = {team: (own / best) ** greed for team, own in odds.items()}
    for team in teams:
        team.prior = favours[team] / sum(favours.values()) * max(1 - doubt, 0.0) if team in favours else 0.0
        team.favour = min(favours.get(team, options.unknown_favour if odds else 1.0) + doubt, 1.0)
