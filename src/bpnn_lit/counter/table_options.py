"""The options of the stages that work on tables."""

from dataclasses import dataclass

from bpnn_lit.counter.option import option


@dataclass(frozen=True)
class TableOptions:
    # Elimination.
    widest_start: float = option(2.0**72, "entries", "of a greedy order; annealing gains up to about 2^20")
    search_share: float = option(0.3, "share", "of a tree's cost that goes to looking for a cheaper one")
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
    exact_draws: int = option(4096, "particles", "from an exact stage; marginals are then good to 0.01")

    # Mini-buckets and their beam.
    largest_bucketed: int = option(
        3_000_000, "edges", "the smallest mini-buckets of more take most of the time"
    )
    bucketing_work: float = option(5e3, "ticks", "for each variable of the core, a first run on its tables")
    first_bucket: int = option(128, "entries", "about what simplification has multiplied out already")
    largest_bucket: int = option(2**19, "entries", "one of these is a step's work")
    bucket_growth: int = option(4, "ratio", "of one partition's largest table to the last's")
    beam_share: float = option(3.0, "ratio", "of the beams' work to their guide's, before it is built larger")
    first_beam: int = option(32, "assignments", "with fewer, Python's share of a run is most of it")
    most_extensions: int = option(2**18, "assignments", "at one step of a beam, which is a step's work")

    # Conditioning.
    largest_split: int = option(200_000, "literals", "simplifying two cases of this size is a step's work")
    fair_splitting: float = option(1.5e8, "ticks", "most searches that end at all have ended by then")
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
