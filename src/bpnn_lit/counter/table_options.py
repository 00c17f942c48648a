"""The options of the stages that work on tables."""

from dataclasses import dataclass

from bpnn_lit.counter.option import option


@dataclass(frozen=True)
class TableOptions:
    # Elimination.
    densest_order: float = option(
        2.0**15,
        "entries",
        "for each variable; past it, this stage is faster than simplification's own finish",
    )
    widest_start: float = option(2.0**72, "entries", "of a greedy order; annealing gains up to about 2^20")
    hoped_gain: float = option(15.0, "ratio", "by which annealing often makes a greedy tree cheaper")
    search_share: float = option(0.3, "share", "of a tree's cost that goes to looking for a cheaper one")
    pressed_share: float = option(
        0.08, "share", "the same when time is short; the first rounds gain the most"
    )
    first_sweeps: int = option(
        100, "sweeps", "of the first annealing of a tree; each later one has twice as many"
    )
    tree_temperatures: int = option(25, "steps", "in one annealing; the best tree is noted after each")
    hottest_tree: float = option(2.0, "exponent", "a move that doubles a cost is taken one time in 2^this")
    coldest_tree: float = option(14.0, "exponent", "nothing improves below this temperature")
    tree_floor: float = option(1e-5, "share", "of a tree's cost; nodes that are cheaper still move freely")
    out_of_reach: float = option(
        2e3, "ratio", "of cost to the work left, which longer annealing never closes"
    )
    fair_sweeps: int = option(3000, "sweeps", "of annealing before a tree is held to be out of reach")
    exact_draws: int = option(4096, "particles", "from an exact stage; a query sets the number that it needs")

    # Mini-buckets and their beam.
    largest_bucketed: int = option(
        3_000_000, "edges", "the smallest mini-buckets of more take most of the time"
    )
    bucketing_work: float = option(5e3, "ticks", "for each variable of the core, a first run on its tables")
    first_bucket: int = option(128, "entries", "about what simplification has multiplied out already")
    largest_bucket: int = option(2**19, "entries", "one of these is a step's work")
    bucket_growth: int = option(4, "ratio", "of one partition's largest table to the last's")
    bound_ratio: int = option(4, "ratio", "of a guide's largest table to that of the bound that hedges it")
    doubt_per_gap: float = option(
        0.1, "ratio", "of the least error to the gap to the bound, with one partition; misses reach 0.3 of it"
    )
    beam_share: float = option(3.0, "ratio", "of the beams' work to their guide's, before it is built larger")
    first_beam: int = option(32, "assignments", "with fewer, Python's share of a run is most of it")
    most_extensions: int = option(2**18, "assignments", "at one step of a beam, which is a step's work")

    # Conditioning.
    largest_split: int = option(200_000, "literals", "simplifying two cases of this size is a step's work")
    one_split: float = option(2.0**22, "entries", "a case that is so wide takes about one more split")
    split_exponent: float = option(
        0.25, "exponent", "of a case's entries in its splits, on bit-blasted circuits"
    )
    splits_per_doubling: float = option(20.0, "splits", "after so many, the forecast of the rest is doubled")
    fair_splitting: float = option(
        1.5e8, "ticks", "before then, the part of a search that is done says little"
    )
    splitting_reach: float = option(
        30.0, "ratio", "of the predicted work to that left; predictions are this rough"
    )

    # Population annealing.
    largest_annealed: int = option(10_000_000, "edges", "the shortest run on more takes most of the time")
    most_zeros: float = option(0.3, "share", "of the entries; among more, moves of one variable go nowhere")
    zero_penalty: float = option(
        12.0, "nats", "below its table's least entry; few replicas then end on a zero"
    )
    first_temperatures: int = option(16, "steps", "enough to measure the path for the next run")
    most_replicas: int = option(1024, "replicas", "more would not stay in the cache")
    resampling_share: float = option(
        0.7, "share", "of the replicas that the effective sample size may fall to"
    )
    path_smoothing: float = option(0.1, "share", "of the mean length that every step is taken to have")
    harvest_share: float = option(0.25, "share", "of a run's steps, added at the end to collect particles")

    # The most likely state.
    sharpness: float = option(
        20.0, "nats", "a typical table is stretched to span this; lesser states then die"
    )
    quenching_sweeps: int = option(3, "sweeps", "a cold population is nearly at its local optima already")
    restart_growth: float = option(1.6, "ratio", "of run sizes; only the best run counts, so size pays")
    unproving_weight: float = option(0.15, "ratio", "of a search's work to that of a proof that is in reach")
    stale_ratio: float = option(8.0, "ratio", "of the work to that at the last gain, at which a search ends")
    flip_conflicts: int = option(300, "conflicts", "for one move of the local search; most need none")
    flip_temperature: float = option(
        0.5, "ratio", "to a literal's mean gain; enough to leave a local optimum"
    )
    weight_rounding: float = option(1e-9, "ratio", "of ln weights that count as equal")

    # Marginals and samples from particles.
    marginal_tolerance: float = option(0.01, "probability", "the largest standard error of settled marginals")
    marginal_draws: int = option(40_000, "draws", "their own noise is then a quarter of that")
    lifting_work: float = option(
        6e8, "ticks", "on carrying those draws back, which comes after the time limit"
    )
    fewest_lifted: int = option(64, "draws", "even on the largest graph; fewer would say nothing")
    run_particles: int = option(4096, "particles", "from one run of a sampler; more would be much alike")
    widest_for_marginals: float = option(
        2.0**44, "entries", "annealing seldom brings a wider order within reach"
    )
    exact_marginals_share: float = option(
        0.4, "share", "of the limits; sampling needs the rest if that fails"
    )
    marginals_reach: float = option(4.0, "ratio", "`out_of_reach` for that attempt, which holds up sampling")
    particle_blocks: int = option(8, "blocks", "about as many as the runs that share the weight")
    fewest_effective_samples: float = option(
        100.0, "draws", "a smaller figure is itself too rough to stop on"
    )
    run_states: float = option(4e6, "states", "in one run's particles, so that all runs' fit in memory")

    def particles_per_run(self, variables: int) -> int:
        return max(min(self.run_particles, int(self.run_states / variables)), 1)
