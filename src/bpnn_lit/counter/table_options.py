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
