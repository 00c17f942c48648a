import numpy as np
import pytest
from formulas import problem_of, run_stage

from bpnn_lit import FactorGraph, estimate, write
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling, LearnedImportanceSampling
from bpnn_lit.domains import generators
from bpnn_lit.domains.counter import CounterDomain
from bpnn_lit.domains.counter_sources import shuffled
from bpnn_lit.domains.unlabelled import unlabelled_formulas
from bpnn_lit.errors import ConfigError
from bpnn_lit.estimation.models import open_model
from bpnn_lit.model_file import read_extras
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.train import train

SETTINGS = {
    "families": [],
    "graphs": 0,
    "roots": [],
    "variants": 4,
    "left_out": [],
    "efforts": [0.001, 0.001],
    "calibration_efforts": [0.001, 0.001],
    "label_work": 1e9,
}


def test_shuffling_keeps_z():
    rng = np.random.default_rng(0)
    for graph in (generators.random_ksat(rng, 16, 3.0), generators.ising_grid(rng, 3)):
        mixed = shuffled(graph, rng)
        assert mixed.digest() != graph.digest() and eliminate(mixed).ln_z == pytest.approx(
            eliminate(graph).ln_z
        )


def test_nothing_comes_from_a_held_out_file_or_its_copy_and_labels_are_right(tmp_path):
    rng = np.random.default_rng(0)
    held, kept, other = (generators.random_ksat(rng, 28, 2.5) for _ in range(3))
    files = {
        "held": (held, "val"),
        "copy": (held, "train"),
        "kept": (kept, "train"),
        "other": (other, "train"),
    }
    lines = ["path,ln_z,family,split"]
    for name, (graph, split) in files.items():
        write(graph, tmp_path / f"{name}.cnf")
        lines.append(f"{name}.cnf,{eliminate(graph).ln_z},{name},{split}")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    cores = CounterDomain(**SETTINGS | {"roots": [tmp_path], "left_out": ["other"]}).load()
    assert {(core.group, core.split) for core in cores} == {("kept.cnf", "train"), ("other.cnf", "test")}
    assert [eliminate(core.graph).ln_z for core in cores] == pytest.approx([core.ln_z for core in cores])


@pytest.mark.parametrize("change", [{"families": ["nope"]}, {"roots": "folder"}, {"efforts": [1, 0.5]}])
def test_a_bad_setting_is_refused(change):
    with pytest.raises(ConfigError):
        CounterDomain(**SETTINGS | change)


def test_the_experiment_makes_a_model_that_searches_and_gives_intervals(tmp_path):
    small = "domain.graphs=44 domain.efforts=[2e-5,2e-5] domain.calibration_efforts=[2e-5,2e-5]"
    quick = "domain.families=[markov] model.layers=3 trainer.max_epochs=1 studies.fusion.steps=20 plots=false"
    metrics = train(
        ["experiment=counter_tables", "domain.left_out=[]", "logger=csv", *small.split(), *quick.split()],
        tmp_path,
    )
    assert metrics["unsearched_calibration_cores"] > 0
    graph = generators.ising_grid(np.random.default_rng(0), 12, 0.5, 0.5)
    found = estimate(graph, tmp_path, effort=0)
    assert found.interval is not None and found.ln_z == pytest.approx(eliminate(graph).ln_z, abs=0.5)


def test_the_proposal_trains_on_unlabelled_files_and_on_no_held_out_one(tmp_path):
    rng = np.random.default_rng(0)
    held, kept, unlabelled, calibrating, other = (generators.random_ksat(rng, 40 + n, 3.0) for n in range(5))
    clauses = ((held.scope_variables + 1) * np.where(held.negated, -1, 1)).reshape(-1, 3).tolist()
    disguised = FactorGraph.from_clauses([*clauses, [41]])
    files = {
        "held": (held, "1,a,val"),
        "disguised": (disguised, "1,a,train"),
        "kept": (kept, "1,a,train"),
        "unlabelled": (unlabelled, ",a,"),
        "calibrating": (calibrating, "1,a,train"),
        "other": (other, "1,b,train"),
    }
    for name, (graph, _) in files.items():
        write(graph, tmp_path / f"{name}.cnf")
    lines = [f"{name}.cnf,{rest}" for name, (_, rest) in files.items()]
    (tmp_path / "manifest.csv").write_text("\n".join(["path,ln_z,family,split", *lines]))
    formulas = unlabelled_formulas([], 0, [tmp_path], 0, {"calibrating.cnf", "b"})
    assert [formula.num_factors for formula, _ in formulas] == [kept.num_factors, unlabelled.num_factors]


@pytest.mark.usefixtures("without_component_caching")
def test_the_experiment_for_formulas_stores_a_proposal_that_its_model_samples_with(tmp_path):
    small = "domain.families=[ksat] domain.graphs=50 domain.efforts=[1e-3,1e-3] domain.left_out=[]"
    quick = (
        "domain.calibration_efforts=[1e-3,1e-3] model.layers=2 trainer.max_epochs=1 studies.fusion.steps=5"
    )
    proposal = [f"studies.proposal.{key}" for key in ("families=[ksat]", "graphs=4", "steps=100", "rounds=1")]
    metrics = train(
        ["experiment=counter", "logger=csv", "plots=false", *small.split(), *quick.split(), *proposal],
        tmp_path,
    )
    assert metrics["proposal_val_rmse"] < metrics["proposal_initial_val_rmse"]
    stored = {
        key: value for key, value in read_extras(tmp_path)["proposal"].items() if key != "format_version"
    }
    assert sum(weights.size for weights in stored.values()) == metrics["proposal_parameters"]
    # These start at zero, where the proposal is plain BP's.
    assert all(stored[key].any() for key in ("edge_out", "chosen_out", "learnt_out", "ranking"))
    graph = generators.random_ksat(np.random.default_rng(0), 70, 3.0)
    found, exact = estimate(graph, tmp_path, effort=0.02), estimate(graph, method="exact").ln_z
    assert found.ln_z == pytest.approx(exact, abs=0.25)
    assert found.interval[0] <= exact <= found.interval[1] < found.interval[0] + 1
    steered = run_stage(
        LearnedImportanceSampling, problem_of(graph, proposal=open_model(tmp_path).proposal), 1e8
    )
    assert steered.ln_z == pytest.approx(exact, abs=0.25)
    assert steered.ln_z != run_stage(ImportanceSampling, problem_of(graph), 1e8).ln_z
