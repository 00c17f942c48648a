"""The shipped models of the first release still load whole, and compute what they did."""

import json
from pathlib import Path

import numpy as np
import pytest

from bpnn_lit import estimate
from bpnn_lit.domains import generators
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.models import open_model
from bpnn_lit.model_file import opened
from bpnn_lit.nn.fusion import Comparison, Fusion
from bpnn_lit.nn.running import Output
from bpnn_lit.shipped import NAMES, shipped_path
from bpnn_lit.solvers.elimination import eliminate

FIRST = Path(__file__).parents[1] / "fixtures/shipped-v1"


@pytest.mark.parametrize("name", NAMES)
def test_a_fusion_stored_in_format_1_gives_what_it_gave_and_again_after_saving(name):
    fusion = open_model(FIRST / f"{name}.safetensors").fusion
    for case in json.loads((FIRST / "fused.json").read_text())[name]:
        outputs = Output(case["network"], True, 0.0), Output(case["bp"], True, case["residual"])
        for version in (fusion, Fusion.from_extras({"fusion": fusion.stored()})):
            found = version.combine(Comparison.of(case["variables"], *outputs))
            assert found == pytest.approx((case["ln_z"], case["half_width"]), abs=1e-9)


def test_the_first_formula_model_steers_the_counter():
    model, graph = (
        open_model(FIRST / "cnf.safetensors"),
        generators.random_ksat(np.random.default_rng(0), 40, 2.5),
    )
    assert model.proposal.weights["comparator"].any()
    found = estimate(graph, FIRST / "cnf.safetensors", effort=0.02)
    assert found.bounds and found.ln_z == pytest.approx(eliminate(graph).ln_z, abs=0.2)


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_networks_are_tensors_and_not_json(name):
    with opened(shipped_path(name)) as contents:
        assert len(contents.file.metadata()["extras"]) < 2000
        assert isinstance(contents.extras["fusion"]["hidden"], np.ndarray)


@pytest.mark.parametrize(
    "damage", [{"hidden": [[0.0]]}, {"quantile": None}, {"format_version": 3}, {"format_version": 1}]
)
def test_a_damaged_fusion_is_refused(damage):
    with pytest.raises(FormatError, match="the model's"):
        Fusion.from_extras({"fusion": open_model("cnf").fusion.stored() | damage})
