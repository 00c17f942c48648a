"""Every tunable number of the counter, with its unit and its reason.

Work is in *ticks*. A tick is about a nanosecond on a recent core, but it is counted and never timed, so
that answers repeat. The costs in ticks were fitted to timings of each stage on the competitions' files.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bpnn_lit.counter.option import option
from bpnn_lit.counter.table_options import TableOptions

if TYPE_CHECKING:
    from bpnn_lit.nn.bpnn import BPNN


@dataclass(frozen=True)
class Options(TableOptions):
    # The schedule.
    tolerance: float = option(0.1, "nats", "about half of the 20% that the competitions count as right")
    work: float = option(
        1e10, "ticks", "at effort 1 with no time limit: about as long as one waits at a terminal"
    )
    first_round: float = option(2e6, "ticks", "less would go mostly to Python")
    round_growth: float = option(
        0.35, "share", "of the work so far, for the next round; also the most that is overspent"
    )
    last_round: float = option(0.1, "share", "the same, at least, when the answer is about to settle")
    longest_round: float = option(6e8, "ticks", "so that the answer on show stays fresh")
    step_work: float = option(1e7, "ticks", "a stage looks at its budget about this often")
    memory: float = option(7e8, "bytes", "for one stage, so that all of them stay within 4 GB")
    particle_memory: float = option(5e7, "bytes", "for the assignments that one stage keeps")
    set_up_share: float = option(0.15, "share", "of the work so far that setting up one more stage may take")
    least_weight: float = option(
        0.04, "ratio", "of a rival sampler's work to a precise leader's; it may know better"
    )
    open_weight: float = option(0.3, "ratio", "the same, while no stage is precise")
    idle_weight: float = option(
        0.02, "ratio", "the same, for a stage that has found nothing or is far behind"
    )
    solver_trial: float = option(
        8e7, "ticks", "for a population while the answer is rough; its first runs say little"
    )
    blind_weight: float = option(
        0.15, "ratio", "of any stage's work to a solver's, while no solution is known"
    )
    fair_trial: float = option(
        0.08, "ratio", "of its work to the leaders', below which a silent stage is not idle"
    )
    trial_life: float = option(3e8, "ticks", "of a converging leader's work, after which that ratio fades")
    precise: float = option(0.25, "nats", "a standard error below which a stage can be expected to get there")
    adapting_work: float = option(
        4e8, "ticks", "until about then, a sampler gains as much from learning as from draws"
    )
    hope_weight: float = option(
        0.4, "ratio", "of a hope to finish to a calculation, once there is an estimate"
    )
    samplers_first: float = option(0.15, "share", "of an exact stage's need is spent before that is heeded")
    finishing_margin: float = option(1.4, "ratio", "an exact stage may take this much longer than it expects")
    out_of_listing: float = option(
        12.0, "nats", "listing stops when it has found less than this share of a lower bound"
    )
    out_of_guessing: float = option(
        100.0, "nats", "the same for a converged BP, which can be too high by dozens"
    )
    replicate_after: float = option(
        2e8, "ticks", "a leader may then get a twin; a shorter count gains little from more cores"
    )
    patience: float = option(
        1.5e8, "ticks", "of its rivals' work, after which an answer may settle that none has confirmed"
    )
    patience_share: float = option(0.25, "share", "of a time limit that takes the place of that")
    longest_patience: float = option(3e9, "ticks", "by then every stage has had its say")
    sprint: float = option(2e8, "ticks", "no sampler settles much sooner, and an exact answer is worth more")
    sprint_share: float = option(0.1, "share", "of all the work; a stage that expects to finish may be wrong")
    sprint_delay: float = option(0.15, "ratio", "by which `set_up_share` shrinks during such a sprint")
    grace: float = option(
        0.7, "seconds", "past the time limit, a step that cannot be interrupted is abandoned"
    )
    watched_edges: int = option(100_000, "edges", "on a smaller graph no step is long enough to need that")

    # What a selector or a specialist expects of the stages.
    prior_life: float = option(2e9, "ticks", "by then every stage has had time to speak for itself")
    prior_silence: float = option(
        3e7, "ticks", "past its setting up; a stage with no estimate by then loses half its prior"
    )
    slow_silence: float = option(5.0, "ratio", "by which a stage that is slow to start may be silent longer")
    greed: float = option(8.0, "exponent", "of a formula's priors; only near equals then share the work")
    tightness_exponent: float = option(
        0.6, "exponent", "of the tolerance's tightness in a search's prior; under 2, as many never finish"
    )
    least_prior: float = option(0.002, "share", "the selector can be wrong")
    table_hedge: float = option(
        0.4, "share", "more for each stage on tables, where it often is; there are few"
    )
    unknown_favour: float = option(
        0.2, "ratio", "for a stage that it was not trained on; `Bethe` must guess before a short limit ends"
    )
    favourite: float = option(0.25, "share", "a stage with a higher prior starts at once")
    favourite_set_up: float = option(
        0.6, "share", "of the work left or of `prior_life`; a longer setting up forfeits a stage's prior"
    )
    least_favour: float = option(0.02, "ratio", "so that no stage's start is put off without end")
    hopeful_favour: float = option(0.3, "ratio", "below it, a stage's hope to finish soon is not heeded")
    steering_share: float = option(
        0.05, "share", "of the work left, that a specialist's BPNN may take to give BP its first messages"
    )
    strongest_first_message: float = option(10.0, "nats", "damping would need many sweeps to take back more")
    leader: str = option("", "a stage's class", "the sampler that did best on a specialist's family")
    leader_share: float = option(
        0.5, "share", "of the samplers' priors, for it; a larger member may favour another"
    )
    finisher: str = option("", "a stage's class", "the exact search that was soonest done on that family")
    finisher_share: float = option(
        0.6, "share", "of all the priors; it goes first, and soon hands over if its forecast is bad"
    )

    # Combining, and intervals.
    agreement: float = option(3.0, "standard errors", "chance seldom puts two honest estimates farther apart")
    overshoot: float = option(
        3.0, "nats", "by Markov's inequality an unbiased estimate is this much too high one time in 20"
    )
    quantile: float = option(
        2.0, "standard errors", "for 90% coverage; 1.64 would do if errors were known and normal"
    )
    least_error: float = option(0.008, "nats", "rare heavy weights go unseen in any sample")
    skew: float = option(1.0, "1 / nats", "a rough estimate is too low far more often than too high")
    rough: float = option(0.1, "nats", "with a larger error, the other stages' estimates improve on the best")
    beyond_seen: float = option(0.7, "nats", "above the lower bound, half of Z is in solutions not yet seen")
    lone_stretch: float = option(
        3.0, "ratio", "of its upper arm, added to a rough estimate's that no second technique has come near"
    )
    halfway_error: float = option(
        1.5, "nats", "with it, that arm reaches halfway to the upper bound; stalled samplers seldom lack more"
    )
    meaningless: float = option(10.0, "nats", "an estimate with a larger error is no more than a lower bound")
    hopeless: float = option(
        1.0, "nats", "a larger standard error says only that the stage has not converged"
    )

    # Stages that repeat a run.
    growth: float = option(1.25, "ratio", "of run sizes; the last eight or so runs then share the weight")
    fast_growth: float = option(2.0, "ratio", "while runs scatter widely, size helps far more than repeats")
    wide_scatter: float = option(0.7, "nats", "past this a run's relative variance exceeds 1")
    fewest_runs: int = option(4, "runs", "fewer say too little of their own scatter")
    size_exponent: float = option(
        1.5, "exponent", "of a run's weight; small runs are worse than 1 / size says"
    )
    few_runs_doubt: float = option(2.5, "runs", "the error grows by this over the effective number of runs")
    pooled_range: float = option(16.0, "ratio", "of run sizes; over more, variance is not as 1 / size")
    doubt_per_trend: float = option(3.0, "e-folds of size", "for which an upward trend is feared to go on")
    size_range: float = option(8.0, "ratio", "of the largest run to the last; less would add nothing")
    risk: float = option(7e-4, "probability", "that one stage's lower bound is false; all stay within 0.01")
    longest_run: float = option(0.25, "share", "of the work that is left, since other stages need theirs")

    # The SAT solvers.
    sampling_room: int = option(
        300_000, "literals", "of learnt clauses; more slow each draw more than they help"
    )
    room_per_edge: float = option(
        3.0, "literals", "the same, for a small formula, beyond a thirtieth of that"
    )
    search_room: int = option(1_000_000, "literals", "of learnt clauses in a complete search")
    search_work: float = option(3e7, "ticks", "on the complete searches of one draw")
    most_blocked: int = option(
        2000, "solutions", "blocking clauses slow CaDiCaL, so longer lists are left to enumeration"
    )
    outside_start: float = option(
        0.5, "share", "of the time passes first; most samplers that converge do so by then"
    )
    most_outside_edges: int = option(300_000, "edges", "Ganak would spend its few seconds loading more")
    outside_time: float = option(0.2, "share", "of the time that is left then, for one outside counter")
    least_outside_time: float = option(0.5, "seconds", "less would go mostly to starting its process")
    least_projected_time: float = option(3.0, "seconds", "Ganak seldom finishes a projection sooner")

    # Importance sampling.
    batch_draws: int = option(32, "draws", "for one step of adaptation")
    batch_slopes: float = option(5e5, "entries", "a batch grows only while its slopes fit the cache")
    fewest_batches: int = option(
        200, "batches", "in the work that is left, since adaptation needs many steps"
    )
    kept_draws: int = option(64, "draws", "the heaviest so far; fewer would be learnt by heart")
    retraced_draws: int = option(8, "draws", "of those join each batch")
    shared_finds: int = option(32, "solutions", "the latest of each stage; more would be much alike")
    borrowed_draws: int = option(4, "draws", "of a batch retrace those, or one while they teach nothing")
    fewest_solutions: int = option(4, "draws", "a regression on fewer is noise")
    warm_up: float = option(
        0.3, "share", "of the draws is not counted, as the first are the least well steered"
    )
    latest_share: float = option(0.2, "share", "of the counted draws; a new mode soon shows in their mean")
    sure_rise: float = option(3.0, "standard errors", "of that mean; chance seldom puts it farther above all")
    fewest_draws: int = option(100, "draws", "fewer say too little of their own scatter")
    fewest_effective: float = option(
        10.0, "draws", "if the weights are worth fewer, their variance is a guess"
    )
    summary_growth: float = option(1.1, "ratio", "of the draws at one summary to those at the one before")
    adaptation_rate: float = option(0.8, "share", "of a Gauss-Newton step; a whole one overshoots")
    adaptation_steps: float = option(150.0, "steps", "after which the rate has halved")
    projected_spread: float = option(
        3.0, "nats", "below it a projection's steps shrink, as they would mostly fit noise and lose modes"
    )
    first_tilt: float = option(
        0.5, "nats", "a draw that is one deviation heavier counts so much more; fits fast"
    )
    last_tilt: float = option(1.6, "nats", "the same in the end; it fits less closely, but keeps Z's tail")
    tilting_steps: float = option(40.0, "steps", "after which the tilt is halfway from one to the other")
    slope_memory: float = option(
        0.7, "share", "of the slopes' mean squares that carries over to the next step"
    )
    slope_floor: float = option(
        0.05, "squared slope", "keeps a rare literal from being scaled up without end"
    )
    scale_emphasis: float = option(
        0.25, "ratio", "of the proposal's scale to all other parameters; it is often far too sure or too shy"
    )
    layer_emphasis: float = option(0.04, "ratio", "the same for each weight of its last layer; 1 in all")
    widest_targets: float = option(10.0, "nats", "past this spread of ln weights the first order says little")
    regression_passes: int = option(4, "passes", "more change the step by less than its noise")
    safe_gain: float = option(5.0, "nats", "adaptation that gained no more is unlikely to have lost a mode")
    doubt_per_gain: float = option(0.005, "ratio", "of added error to any further gain")
    safe_leap: float = option(3.0, "nats", "in the share of draws that succeed; learnt clauses give so much")
    doubt_per_leap: float = option(0.5, "ratio", "of added error to any further leap")
    few_solutions: float = option(
        10.0, "solutions", "draws that repeat so few have `most_doubt`, and those that repeat more, less"
    )
    coverable_variables: int = option(
        12, "variables", "but on no more than these, draws reach every assignment"
    )
    first_odds: float = option(12.0, "nats", "the most that one literal's weight adds to the odds at first")
    doubtful_draws: float = option(
        3000.0, "draws", "past these that doubt fades, as a lost mode would turn up"
    )
    urgency: float = option(
        8.0, "ratio", "conflicts count this much more for the order when every draw fails"
    )
    eagerness: float = option(4.0, "ratio", "a search is always made where one in this many has paid")
    network_memory: float = option(500.0, "bytes", "for each edge in the proposal network")

    # The neighbours of a heavy draw.
    neighbours_share: float = option(0.25, "ratio", "of them to a batch's draws; more cost a short run")
    neighbours_fading: float = option(0.7, "ratio", "of their number is kept when none was the heaviest")
    neighbours_work: float = option(0.1, "share", "of the sampler's work, at most, goes to finding them")
    mending_work: float = option(1e6, "ticks", "after which one is given up; it would be no neighbour")

    # What importance sampling adds for a projection.
    exploring_share: float = option(0.4, "ratio", "of exploration's work to the draws', at most")
    exploring_start: float = option(3e8, "ticks", "of draws come first; most projections are precise by then")
    forced_variables: int = option(3, "variables", "set at each move; more make it a hard SAT problem")
    move_work: float = option(4e6, "ticks", "after which a move is given up")
    most_paired: int = option(64, "variables", "the terms for their pairs grow as the square")
    pair_scale: float = option(0.3, "ratio", "of such a term's slope to a literal's, as there are far more")

    # Hashing.
    first_cell: float = option(6.0, "solutions", "enough to size the next cell within a factor of two")
    cell_growth: float = option(
        3.0, "ratio", "of a cell to all before it; the larger it is, the less each solution costs"
    )
    cell_exponent: float = option(0.7, "exponent", "of a cell's size in its work; circuits have 0.5 to 0.8")
    longest_cell: float = option(0.5, "share", "of the work that is left, as an unfinished cell says nothing")
    overfull: float = option(
        4.0, "ratio", "of the solutions in a cell to those planned, at which it is given up; seldom by chance"
    )
    hashing_stride: int = option(4, "XORs", "fewer after an empty cell; the next costs a few times as much")
    most_hashed_edges: int = option(
        50_000, "edges", "in a cell's XORs; a solver without Gaussian elimination is lost among more"
    )

    # Counting the components that a draw leaves.
    counting_share: float = option(0.5, "ratio", "of its work to that of drawing it all; sizes follow")
    fewest_choices: float = option(60.0, "choices", "in a draw; with fewer, the last add little variance")
    first_component: float = option(64.0, "vertices", "cheap to count on any formula")
    component_gain: float = option(0.2, "exponent", "by which sizes follow that ratio, as costs rise steeply")
    component_step: float = option(
        2.0, "ratio", "the most that one batch changes them by, as its cost is noisy"
    )
    component_allowance: float = option(
        4.0, "ratio", "of one count's work to a draw's, before it is given up"
    )
    component_delay: float = option(
        0.025, "share", "of the free variables get values before a large component is looked at again"
    )
    cache_bits: int = option(18, "bits", "of a count's place in the cache, which then takes 4 MB")
    shortened_score: float = option(
        8.0, "ratio", "of a clause that is down to two literals to a longer one, in choosing where to split"
    )
    pair_score: float = option(
        2.5, "ratio", "the same for one that always had two; those are often very many"
    )
    product_score: float = option(
        0.2, "ratio", "of the product of a variable's two scores to their sum; both cases should be simpler"
    )
    caching_margin: float = option(3.0, "ratio", "by which that search tends to outlast its own forecast")
    fair_caching: float = option(
        1e7, "ticks", "before then, the part of that search that is done says little"
    )

    # Sequential Monte Carlo.
    most_twisted_variables: int = option(4000, "variables", "a particle costs variables × edges")
    fewest_particles: int = option(8, "particles", "in the first run")
    root_sweeps: int = option(40, "sweeps", "of BP on the whole formula")
    twist_sweeps: int = option(3, "sweeps", "of BP after each split, from the parent's messages")
    twist_damping: float = option(0.05, "ratio", "the most that one update may shrink a message by")
    shrinkage: float = option(0.01, "ratio", "the strongest message; on short loops BP would else freeze")
    split_floor: float = option(
        0.05, "probability", "the least that either half is credited with; BP can be wrong"
    )
    doubt_per_swing: float = option(0.01, "ratio", "of the least error to how far BP's total moved in a run")
    most_doubt: float = option(
        0.6, "nats", "also for a run that is hardly more than the solutions it reached"
    )
    balance: float = option(1000.0, "ratio", "how much a variable's doubt counts in choosing it")

    # SAT sweeping.
    narrowest_swept: float = option(
        2.0**31, "entries", "the exact stages finish a narrower core as soon without"
    )
    sweeping_work: float = option(
        5000.0, "ticks", "for each edge; what can be found has mostly begun to show"
    )
    sweeping_trial: float = option(
        0.09, "share", "of all the work, if that is less; the rest hardly misses it"
    )
    least_sweeping: float = option(600.0, "ticks", "for each edge; a shorter trial meets too few solutions")
    sweeping_reward: float = option(
        4.0, "ratio", "of the further share of the work to the share of the variables that have gone"
    )
    most_sweeping: float = option(0.5, "share", "of all the work, however well it goes")
    question_work: float = option(3e6, "ticks", "on one variable; few that take longer are ever decided")
    undecided_fine: float = option(2.0, "ratio", "of what such a variable takes off the trial to its work")
    least_swept: float = option(0.01, "share", "of the variables; fewer do not repay simplifying again")

    # Pigeonholes.
    pigeonhole_work: float = option(4000.0, "ticks", "for each edge, where the programme has to be solved")
    pairs_per_variable: float = option(
        3.0, "binary clauses", "circuits have fewer, and groups of seven or more have more"
    )
    fewest_pigeons: int = option(8, "clauses", "among fewer, a solver finds by itself what counting would")
    groups_per_pigeon: int = option(12, "groups", "the largest; the many small ones only slow the programme")

    # Local search.
    least_greed: float = option(
        2.2, "ratio", "by which each break makes a flip rarer; 3-SAT does best near 2.5"
    )
    most_greed: float = option(10.0, "ratio", "the same; longer clauses and one-hot encodings want more")
    walk_growth: float = option(1.5, "ratio", "of the work at one restart to that at the last")
    solutions_at_once: int = option(256, "solutions", "from one call of the kernel")
    fruitless_walk: float = option(4.0, "ratio", "of the work at the end to that at the last new solution")
    most_walked: int = option(20_000, "solutions", "where there are more, sampling does better than listing")

    # Plain BP.
    bethe_rounds: int = option(30, "pairs of sweeps", "BP that has not converged by then seldom does")
    bethe_damping: float = option(0.25, "ratio", "as `twist_damping`, but from a cold start")
    bethe_change: float = option(
        1e-6, "nats", "for each variable, in one round, below which it has converged"
    )
    bethe_shrinkage: float = option(1e-6, "ratio", "the strongest message, only so that none overflows")

    # Population annealing.
    most_annealed_edges: int = option(500_000, "edges", "a larger formula gets too few sweeps to cool")
    most_annealed_pairs: int = option(4_000_000, "pairs", "of literals in one clause; the same")
    fewest_temperatures: int = option(40, "steps", "in the first run")
    most_sweeps: int = option(8, "sweeps", "at one temperature; they dwarf the cost of resampling")
    population_exponent: float = option(
        0.3, "exponent", "of a run's size that goes to replicas; slow cooling pays more"
    )
    finds_per_run: int = option(8, "solutions", "for other stages; a run's replicas have few ancestors")
    last_cooling: float = option(2.0, "nats", "past the β at which one violation is expected")
    spacing_exponent: float = option(
        0.5, "exponent", "1 would suit chains that mix equally well at all temperatures"
    )
    least_spread: float = option(
        0.5, "violations", "a population that was stuck must not have its steps skipped"
    )

    # Costs.
    call_work: float = option(2e4, "ticks", "what Python spends around a kernel")
    summary_work: float = option(2e5, "ticks", "what Python spends on a stage's estimate")
    stage_work: float = option(1e6, "ticks", "setting up any stage")
    solution_work: float = option(200.0, "ticks", "the least that listing one solution takes")
    cell_work: float = option(3e5, "ticks", "Python's part in drawing a cell's XORs and loading them")
    loading_work: float = option(30.0, "ticks", "for each edge, loading it into our own solver")
    inputs_work: float = option(400.0, "ticks", "for each edge, BP and the solver's loading")
    network_work: float = option(800.0, "ticks", "for each edge, the proposal network")
    steering_work: float = option(150.0, "ticks", "for each edge and layer of a specialist's BPNN")
    layer_work: float = option(5e5, "ticks", "torch's part in each such layer")
    batch_work: float = option(2e5, "ticks", "Python's part in a batch of draws")
    slope_work: float = option(2.0, "ticks", "for each slope in a step of adaptation")
    order_work: float = option(80.0, "ticks", "for each variable, sorting")
    weight_work: float = option(20.0, "ticks", "for each weight in a summary")
    edge_work: float = option(5.0, "ticks", "one visit to an edge of a particle")
    resampling_work: float = option(6e4, "ticks", "Python's part in one resampling")
    particle_work: float = option(200.0, "ticks", "for each particle in it")
    replica_work: float = option(15.0, "ticks", "weighing one replica for the next temperature")
    occurrence_work: float = option(2.0, "ticks", "for each edge in a sweep of one block")
    member_work: float = option(0.5, "ticks", "for each pair of literals in a clause, in the same")
    flip_work: float = option(130.0, "ticks", "for each variable in it")
    weighing_sweeps: float = option(0.25, "sweeps", "what counting its violations and resampling it cost")
    propagation_work: float = option(150.0, "ticks", "one of CaDiCaL's propagations")
    conflict_work: float = option(1e4, "ticks", "one of its conflicts")
    resolving_work: float = option(4000.0, "ticks", "for each edge, its elimination of hidden variables")
    vertex_work: float = option(11.0, "ticks", "one visit to a vertex in component caching")
    walking_work: float = option(5.0, "ticks", "one visit to a clause in local search")
    noting_work: float = option(1000.0, "ticks", "telling whether it has met a solution before")
    value_work: float = option(5.0, "ticks", "for each variable, weighing a solution that it has not")
    literal_work: float = option(100.0, "ticks", "handing one literal to a solver or back")

    def steering_work_for(self, bpnn: BPNN | None, edges: int) -> float:
        per_layer = self.layer_work + self.steering_work * edges
        return self.stage_work + per_layer * bpnn.architecture.layers if bpnn else 0.0

    def sampling_room_for(self, edges: int) -> int:
        return int(min(self.room_per_edge * edges + self.sampling_room / 30, self.sampling_room))

    def listed_at_once(self, variables: int) -> int:
        return int(self.step_work // (variables + self.solution_work)) + 1
