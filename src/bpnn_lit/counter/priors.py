"""What is expected of each stage before any has run."""

from collections.abc import Sequence

from bpnn_lit.counter.features import features_of
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Stage


def priors_of(problem: Problem, stages: Sequence[Stage], options: Options) -> dict[str, float]:
    """Shares of the work, by the names of the stages' classes. With nothing learned there are none."""
    techniques = [type(stage).__name__ for stage in stages]
    shares = problem.selector.shares(features_of(problem), techniques) if problem.selector else {}
    if problem.clauses is None:
        total = 1 + options.table_hedge * len(shares)
        shares = {name: (share + options.table_hedge) / total for name, share in shares.items()}
    if options.leader in techniques:
        # It has beaten the other samplers only, so an exact stage keeps its share.
        kept = {type(stage).__name__: 1 - options.leader_share * stage.is_random for stage in stages}
        shares = {name: kept[name] * shares.get(name, 0.0) for name in techniques}
        shares[options.leader] += 1 - sum(shares.values()) if problem.selector else options.leader_share
    return {name: share + options.least_prior for name, share in shares.items()}
