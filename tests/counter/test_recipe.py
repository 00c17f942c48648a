import numpy as np
import pytest

from bpnn_lit import estimate, write
from bpnn_lit.domains import generators
from bpnn_lit.domains.counter import CounterDomain
from bpnn_lit.domains.counter_sources import shuffled
from bpnn_lit.errors import ConfigError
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
    small = "domain.graphs=24 domain.efforts=[2e-5,2e-5] domain.calibration_efforts=[2e-5,2e-5]"
    quick = "domain.families=[markov] model.layers=3 trainer.max_epochs=1 studies.fusion.steps=20 plots=false"
    metrics = train(
        ["experiment=counter_tables", "domain.left_out=[]", "logger=csv", *small.split(), *quick.split()],
        tmp_path,
    )
    assert metrics["searched_calibration_cores"] > 0
    graph = generators.ising_grid(np.random.default_rng(0), 12, 0.5, 0.5)
    found = estimate(graph, tmp_path, effort=1e-3)
    assert found.interval is not None and found.ln_z == pytest.approx(eliminate(graph).ln_z, abs=0.5)
