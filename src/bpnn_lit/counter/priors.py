"""What is expected of each stage before any has run, and how long that is believed."""

from collections.abc import Mapping, Sequence

from bpnn_lit.counter.features import features_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Stage, Status
from bpnn_lit.counter.team import Team


class Priors:
    """A selector's and a specialist's say in one count. With nothing learned they have none."""

    def __init__(self, problem: Problem, stages: Sequence[Stage], options: Options) -> None:
        self._shares, self._options = priors_of(problem, stages, options), options
        # A sampler gains more than in proportion to its early work, so the best bet gets nearly all of it.
        self._greed = 1.0 if problem.clauses is None else options.greed
        # In ticks. On a huge graph they last until the first sampler would have begun without them.
        least_set_up = min((stage.set_up_work() for stage in stages if stage.is_random), default=0.0)
        self._life = max(options.prior_life, least_set_up / options.set_up_share)

    def believe(self, teams: Sequence[Team], spent: float, horizon: float, is_checking: bool) -> list[Team]:
        """Set the `prior` and `favour` of each unfinished team. Returns those that are to start at once.

        One that falls behind hands over to the next. While an answer only waits to be checked, the priors
        have no say: they chose the stage that gave it.
        """
        if not self._shares:
            return []
        options, doubt = self._options, 1.0 if is_checking else spent / self._life
        is_blind = all(team.estimate.status is Status.UNKNOWN for team in teams)
        unfinished = [team for team in teams if not team.lead.is_finished]
        forfeited = [team for team in unfinished if self._forfeits(team, spent, horizon, is_blind)]
        odds = {
            team: (options.least_prior if team in forfeited else self._shares[team.technique])
            / (1 + team.delay(options))
            for team in unfinished
            if team.technique in self._shares
        }
        best = max(odds.values(), default=1.0)
        favours = {team: (own / best) ** self._greed for team, own in odds.items()}
        for team in unfinished:
            share = favours[team] / sum(favours.values()) if team in favours else 0.0
            team.prior = share * max(1 - doubt, 0.0)
            team.favour = min(favours.get(team, options.unknown_favour if odds else 1.0) + doubt, 1.0)
        return [team for team in unfinished if team.prior > options.favourite and team not in forfeited]

    def _forfeits(self, team: Team, spent: float, horizon: float, is_blind: bool) -> bool:
        """A stage loses its prior if it would spend most of the priors' life, or of the work, on setting up.

        So does a search that may never finish, from half time, while there is no estimate or it is late.
        """
        if team.set_up_left >= self._options.favourite_set_up * min(horizon, self._life):
            return True
        is_late = is_blind or team.estimate.work_to_finish > horizon
        return team.lead.hopes_to_finish and spent > horizon and is_late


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
