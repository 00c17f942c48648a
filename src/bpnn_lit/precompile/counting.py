"""The jobs for reading, simplifying, the counter's stages, and the other solvers."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.preprocessing import preprocessed
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.projection import reduce_projection
from bpnn_lit.counter.stage import Budget, Stage, finished
from bpnn_lit.counter.stages.mini_buckets.likelihood import loss_of
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.estimation import estimate, most_likely, sample
from bpnn_lit.estimation.models import shipped
from bpnn_lit.formats import read, write
from bpnn_lit.graph.clauses import with_clauses
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query, simplify, simplify_for
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.graph.simplify.sweeping import breadth_first_order
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.precompile.graphs import graphs, wide_graphs
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.mean_field import mean_field
from bpnn_lit.solvers.sequential_bp import sequential_bp
from bpnn_lit.solvers.splitting import count_by_cases

_LEAST_EFFORT = 1e-7  # Finds an order, and is too little to follow it, so that a core is left.
_STAGE_WORK = 3e7  # Ticks. On these graphs a stage is past its first estimate by then.
_SCANT_MEMORY = 2**14  # Bytes. Makes a small grid as hard to fit as a large one is.
_EFFORT = 0.01  # The same for the whole counter.
# What the writers never write.
_BY_HAND = {
    "listed.cnf": "p cnf 2 1\nc weights 0.5 0.5 0.2 0.8\nc ind 1 0\n1 2 0\n",
    "cachet.cnf": "p cnf 2 1\nc MUST MULTIPLY BY 2**3\nw 1 0.5\n1 2 0\n",
    "repeats.uai": "MARKOV 1 2 1 2 0 0 4 1 2 3 4",
    "network.bif": "network n {}\nvariable a {type discrete [2] {y, n};}\nprobability (a) {table 0.4, 0.6;}",
}


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in _BY_HAND.items():
            Path(folder, name).write_text(text, encoding="ascii")
        write(graphs()["weighted and projected"], Path(folder, "written.cnf"))
        for suffix in (".uai", ".LG", ".fg"):
            write(graphs()["tables"], Path(folder, "written" + suffix))
        for path in Path(folder).iterdir():
            read(path).condition({0: 1})


def simplifying() -> None:
    for graph in graphs().values():
        if graph.shown is None:
            count_by_cases(simplify(graph, _LEAST_EFFORT), _STAGE_WORK)
            breadth_first_order(graph)  # Otherwise only for a core that is too wide for any other order.
        else:
            reduce_projection(graph)


def preprocessing() -> None:
    """The first two variables are equal, and stay so until then because nothing is probed."""
    formula = with_clauses(graphs()["formula"], np.array([0, 2, 4]), np.array([0, 3, 1, 2], np.int32))
    preprocessed(simplify(formula, 0), _LEAST_EFFORT, Options(narrowest_swept=0), Options.work, lambda: False)


def easy_queries() -> None:
    """On graphs that simplification finishes."""
    for graph in (FactorGraph.from_clauses([[1, 2], [-1, 3], [4, -2], [-4, 2]]), graphs()["tables"]):
        is_forest(graph)
        eliminate(graph, marginals=True)
        estimate(graph, marginals=True)
        most_likely(graph)
        sample(graph)


def baselines() -> None:
    for graph in (graphs()["weighted"], graphs()["tables"]):
        mean_field(graph)
        sequential_bp(graph, max_sweeps=1)


def stage(kind: type[Stage]) -> None:
    """One of `schedule.STAGES`."""
    proposal = shipped("cnf").proposal
    for graph in graphs().values():
        if graph.shown is None:
            for query in (Query.LN_Z, Query.SAMPLES, Query.MARGINALS):
                wants = query is not Query.LN_Z, query is Query.MARGINALS
                _run(kind, Problem(simplify_for(query, graph, _LEAST_EFFORT), proposal, *wants), Options())
        elif kind.takes_projection:
            formula = reduce_projection(graph).formula
            for wants_particles in (False, True):
                _run(kind, Problem(formula, proposal, wants_particles), Options(exploring_start=0))
    _run(kind, Problem(simplify(graphs()["Boolean pairs"], _LEAST_EFFORT)), Options(memory=_SCANT_MEMORY))


def guide_training() -> None:
    graph = graphs()["Boolean pairs"]
    found = finished(partition(graph, breadth_first_order(graph), Options.first_bucket))
    network = GuideNetwork.untrained(np.random.default_rng(0))
    loss_of(graph, found, graph.ln_tables, network, np.zeros((1, graph.num_variables), np.int32))


def maximising_stage(kind: type[Stage]) -> None:
    """One of `maximising.STAGES`."""
    for graph in graphs().values():
        if graph.shown is None:
            simplified = simplify_for(Query.MOST_LIKELY, graph, _LEAST_EFFORT)
            _run(kind, Problem(simplified, wants_particles=True), Options(exact_draws=1))


def hard_queries() -> None:
    """What lies between the stages and an answer."""
    for graph in (*graphs().values(), *wide_graphs()):
        estimate(graph, effort=_EFFORT, marginals=graph.shown is None)
        most_likely(graph, effort=_EFFORT)
        sample(graph, effort=_EFFORT)


def _run(kind: type[Stage], problem: Problem, options: Options) -> None:
    if kind.applies(problem, options):
        with contextlib.closing(kind(problem, options, np.random.default_rng(0))) as running:
            running.run(Budget(_STAGE_WORK, options.work))
