import json
import math
from pathlib import Path

import numpy as np
import pytest

from bpnn_lit import estimate
from bpnn_lit.domains import generators
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation import result as notes
from bpnn_lit.nn import SavedModel, belief_propagation, load_model, save_model
from bpnn_lit.nn.calibration import calibrate
from bpnn_lit.nn.conformal import conformal_quantile
from bpnn_lit.shipped import NAMES, shipped_path
from bpnn_lit.solvers.elimination import eliminate

STORED = Path(__file__).parents[1] / "fixtures/calibration-1.json"


def formulas(seed, count):
    """BP's error on these grows with their size."""
    rng = np.random.default_rng(seed)
    graphs = [generators.dqmr(rng, size, size, 3, 0.0) for size in rng.integers(5, 26, count).tolist()]
    return graphs, np.array([eliminate(graph).ln_z for graph in graphs])


@pytest.fixture(scope="module")
def calibrated():
    model = belief_propagation(20, converge=False)
    return SavedModel(model, "none", calibrate(model, *formulas(0, 150)))


def test_the_quantile_has_the_finite_sample_correction():
    assert conformal_quantile(np.arange(8.0)) == math.inf
    assert conformal_quantile(np.arange(9.0)) == 8
    assert conformal_quantile(np.arange(99.0)[::-1]) == 89


def test_intervals_cover_new_graphs_and_widen_with_the_error(calibrated):
    graphs, truths = formulas(1, 200)
    results = estimate(graphs, calibrated)
    low, high = np.transpose([found.interval for found in results])
    assert 0.82 <= np.mean((low <= truths) & (truths <= high)) <= 0.98
    assert np.corrcoef(high - low, np.abs((low + high) / 2 - truths))[0, 1] > 0.7


def test_the_interval_is_withheld_from_another_kind_of_graph(calibrated):
    found = estimate(generators.ising_grid(np.random.default_rng(0), 5), calibrated)
    assert found.interval is None and notes.UNFAMILIAR in found.notes


def test_too_few_graphs_give_no_calibration(calibrated):
    assert calibrate(calibrated.model, *formulas(2, 8)) == {}
    found = estimate(formulas(3, 1)[0][0], calibrated._replace(extras={}))
    assert found.interval is None and notes.NOT_CALIBRATED in found.notes


def test_a_model_file_is_reread_when_it_changes(calibrated, tmp_path):
    graph = formulas(3, 1)[0][0]
    save_model(tmp_path / "model.safetensors", calibrated.model)
    assert estimate(graph, tmp_path).interval is None
    save_model(tmp_path / "model.safetensors", calibrated.model, extras=calibrated.extras)
    assert estimate(graph, tmp_path) == estimate(graph, calibrated)


def test_a_stored_calibration_of_format_1_still_gives_its_interval(calibrated):
    stored = json.loads(STORED.read_text())
    found = estimate(formulas(3, 1)[0][0], calibrated._replace(extras=stored["extras"]))
    assert found.interval[1] - found.ln_z == pytest.approx(stored["half_width"], rel=1e-2)


@pytest.mark.parametrize(
    ("section", "change", "cause"),
    [
        ("calibration", {"format_version": 2}, "newer"),
        ("calibration", {"slopes": [1.0]}, "slopes"),
        ("calibration", {"quantile": "wide"}, "quantile"),
        ("fusion", {"hidden": [[[math.nan]]]}, "hidden"),
        ("fusion", {"format_version": None}, "damaged"),
    ],
)
def test_a_damaged_or_newer_calibration_is_refused(section, change, cause):
    saved = load_model(shipped_path("cnf"))
    with pytest.raises(FormatError, match=cause):
        estimate([], saved._replace(extras={section: saved.extras[section] | change}))


def test_the_shipped_models_are_small_and_trained_on_cores():
    assert sum(shipped_path(name).stat().st_size for name in NAMES) < 2_000_000
    assert {load_model(shipped_path(name)).simplify for name in NAMES} == {"exact"}
