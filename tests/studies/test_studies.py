import math

import numpy as np
import pytest
from platforms import needs_approxmc

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.generators import ising_grid, random_ksat
from bpnn_lit.domains.ising import IsingDomain
from bpnn_lit.domains.sbm import SbmDomain
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn import Architecture, belief_propagation, build_model
from bpnn_lit.studies.baselines import solver
from bpnn_lit.studies.convergence import convergence
from bpnn_lit.studies.marginals import log10_marginal_error, marginals
from bpnn_lit.studies.runtime import runtime
from bpnn_lit.train import train

EASY, HARD = FactorGraph.from_clauses([[1, 2]]), random_ksat(np.random.default_rng(0), 600, 4.0)


@needs_approxmc
def test_every_baseline_is_scored_by_a_run(tmp_path):
    names = ["elimination", "ganak", "approxmc", "f2", "mean_field", "sequential_bp", "polarised", "short_bp"]
    small = ["domain.graphs=4", "domain.families=[ksat]", "domain.generators.ksat={variables:9,ratio:1}"]
    metrics = train(
        ["model=bp", "logger=csv", "plots=false", f"baselines=[{','.join(names)}]", *small], tmp_path
    )
    errors = {name: metrics[f"{name}_val_rmse"] for name in names}
    assert max(errors["elimination"], errors["ganak"]) < 1e-9 < errors["approxmc"] + errors["f2"]
    assert metrics["bp_val_converged_fraction"] == 1
    assert errors["sequential_bp"] == pytest.approx(metrics["bp_val_rmse"], abs=1e-3)
    assert all(error < 4 for error in errors.values())


def test_a_solver_with_no_answer_is_counted_not_fatal(capsys):
    estimates = solver([HARD, ising_grid(np.random.default_rng(0), 2)], "ganak", timeout=0.1)
    assert np.isnan(estimates).all()
    notes = capsys.readouterr().err
    assert "did not finish" in notes and "Boolean formulas" in notes


def test_speed_up_is_against_damped_bp(tmp_path):
    examples = IsingDomain(size=3, max_coupling=0.4, max_field=1, train_graphs=1, val_graphs=5).examples()
    same = convergence(belief_propagation(variable_damping=0.0), examples, tmp_path)
    assert (same["median_speedup"], same["converged_fraction"]) == (1, 1)
    assert same["max_overshoot"] < 1e-4
    undamped = convergence(belief_propagation(damping=0.0, variable_damping=0.0), examples, tmp_path)
    assert undamped["median_speedup"] > 1.5 > undamped["median_speedup_over_untrained"] == 1
    assert undamped["bp_median_sweeps"] == same["median_sweeps"]
    cut_short = convergence(belief_propagation(max_sweeps=2), examples, tmp_path)
    assert (cut_short["median_speedup"], cut_short["converged_fraction"]) == (0, 0)


def test_convergence_leaves_out_a_learned_head(tmp_path):
    examples = IsingDomain(size=2, train_graphs=1, val_graphs=2).examples()
    model = build_model(Architecture(head="learned", variable_damping=0.0)).eval()
    for weight in model.head.parameters():
        weight.data.add_(1)
    metrics = convergence(model, examples, tmp_path)
    assert metrics["max_overshoot"] == pytest.approx(metrics["bp_max_overshoot"], abs=1e-4)


def test_marginal_error_is_in_orders_of_magnitude_of_the_rare_class():
    clamps = [Example(EASY, ln_z, "", "", "val", "g", (0, state)) for state, ln_z in enumerate((0, -50))]
    assert log10_marginal_error([7, -43], clamps) == pytest.approx(0)
    assert log10_marginal_error([0, -50 + math.log(1000)], clamps) == pytest.approx(3)


def test_bp_has_exact_marginals_on_two_nodes(tmp_path):
    examples = SbmDomain(nodes=2, train_graphs=1, val_graphs=2).examples()
    metrics = marginals(belief_propagation(1, converge=False), examples, tmp_path)
    assert metrics["bp_val_log10_marginal_error"] < 1e-4 < metrics["val_log10_marginal_error"]


def test_runtime_counts_a_time_out_as_unfinished(tmp_path):
    examples = {"val": [Example(EASY, math.log(3), "easy", "", "val"), Example(HARD, 1.0, "hard", "", "val")]}
    metrics = runtime(belief_propagation(3), examples, tmp_path, ["ganak"], timeout=1)
    assert (metrics["ganak_finished_fraction"], metrics["model_finished_fraction"]) == (0.5, 1)
    assert metrics["ganak_finished_rmse"] == pytest.approx(0)
    assert (tmp_path / "runtimes.png").read_bytes().startswith(b"\x89PNG")
