"""Model files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.torch
import torch
from networks import ln_z, random_model

from bpnn_lit.errors import ConfigError, FormatError, LimitError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.model_file import read_extras
from bpnn_lit.nn import Architecture, load_model, save_model

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models-v1"
GRAPHS = [FactorGraph.from_clauses([[1, 2], [-2, 3], [-3, -1], [3, 4], [-4, 2]], 5)]
SETTINGS = {
    "pooled": dict(name="bpnn_mixed", head="learned", starts="polarised"),
    "permutation": dict(name="bpnn_mixed", head="learned", invariance="permutation"),
    "converging": dict(name="bpnn_d", tied=True, converge=True),
    "gin": dict(name="gin"),
    "neurosat": dict(name="neurosat"),
    "bp": dict(name="bp"),
}


def small_model(kind):
    return random_model(GRAPHS, layers=2, hidden=2, head_hidden=2, **SETTINGS[kind])


def rewrite(path, metadata=(), architecture=(), change_weights=None):
    with safetensors.safe_open(path, "pt") as stored:
        old = stored.metadata()
    weights = {name: tensor.clone() for name, tensor in safetensors.torch.load_file(path).items()}
    if change_weights:
        change_weights(weights)
    old["architecture"] = json.dumps(json.loads(old["architecture"]) | dict(architecture))
    path.write_bytes(safetensors.torch.save(weights, old | dict(metadata)))


@pytest.fixture
def saved(tmp_path):
    save_model(tmp_path / "model.safetensors", small_model("pooled"))
    return tmp_path / "model.safetensors"


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_saved_model_reloads_to_the_same_answers(kind, tmp_path):
    model = small_model(kind)
    save_model(tmp_path / "model.safetensors", model, "exact", {"note": [1, 2]})
    random_state = torch.get_rng_state()
    loaded = load_model(tmp_path)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert (loaded.simplify, loaded.extras) == ("exact", {"note": [1, 2]})
    assert loaded.model.architecture == model.architecture
    assert ln_z(loaded.model, GRAPHS) == ln_z(model, GRAPHS)


@pytest.mark.parametrize("kind", SETTINGS)
def test_format_1_files_give_the_answers_stored_with_them(kind):
    loaded = load_model(FIXTURES / f"{kind}.safetensors")
    np.testing.assert_allclose(ln_z(loaded.model, GRAPHS), loaded.extras["ln_z"], atol=1e-4)


def test_arrays_among_the_extras_are_stored_as_tensors(tmp_path):
    arrays = {"turned": np.arange(6, dtype=np.float32).reshape(2, 3).T, "one": np.array(7), "no": np.ones(0)}
    extras = {"part": {**arrays, "list": [1, 2], "deeper": arrays}}
    save_model(tmp_path / "model.safetensors", small_model("pooled"), "none", extras)
    assert "extras/part/turned" in safetensors.torch.load_file(tmp_path / "model.safetensors")
    for found in (read_extras(tmp_path), load_model(tmp_path).extras):
        assert found["part"]["list"] == [1, 2]
        for name, array in arrays.items():
            np.testing.assert_array_equal(found["part"][name], array, strict=True)
            np.testing.assert_array_equal(found["part"]["deeper"][name], array, strict=True)
    with pytest.raises(ValueError, match="a/b"):
        save_model(tmp_path / "model.safetensors", small_model("pooled"), "none", {"a/b": arrays})


def test_a_format_2_file_gives_the_answers_stored_with_it():
    loaded = load_model(FIXTURES.with_name("models-v2") / "pooled.safetensors")
    assert isinstance(loaded.extras["answers"]["ln_z"], np.ndarray)
    np.testing.assert_allclose(ln_z(loaded.model, GRAPHS), loaded.extras["answers"]["ln_z"], atol=1e-4)


def test_the_extras_of_both_formats_are_read_without_torch():
    script = (
        "import sys, bpnn_lit.nn; from bpnn_lit.model_file import read_extras as read; "
        "print(type(read(sys.argv[1])['ln_z']), type(read(sys.argv[2])['answers']['ln_z']), "
        "'torch' in sys.modules)"
    )
    files = [FIXTURES.with_name(name) / "pooled.safetensors" for name in ("models-v1", "models-v2")]
    printed = subprocess.check_output([sys.executable, "-c", script, *files], text=True)
    assert printed.strip() == "<class 'list'> <class 'numpy.ndarray'> False"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (dict(metadata={"format_version": "3"}), "newer than this release"),
        (dict(metadata={"format_version": "one"}), "damaged"),
        (dict(metadata={"extras": "[]"}), "does not describe a model"),
        (dict(change_weights=lambda weights: weights.update({"extras/a/b": torch.ones(1)})), "no section"),
        (dict(metadata={"simplify": "some"}), "simplify is 'some'"),
        (dict(architecture={"name": "transformer"}), "no model 'transformer'"),
        (dict(architecture={"layers": 3}), "do not match"),
        (dict(architecture={"colour": "red"}), "no setting 'colour'"),
        (dict(change_weights=lambda weights: weights.popitem()), "do not match"),
        (dict(change_weights=lambda weights: weights["head.edges.bias"].fill_(torch.nan)), "not finite"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(saved, changes, cause):
    rewrite(saved, **changes)
    with pytest.raises(FormatError, match=cause):
        load_model(saved)


@pytest.mark.parametrize("sizes", [{"layers": 10**9}, {"head_hidden": 9000}])
def test_a_file_that_claims_a_huge_model_is_refused(saved, sizes):
    rewrite(saved, architecture=sizes)
    with pytest.raises(LimitError):
        load_model(saved)


def test_cut_missing_and_pickled_files_are_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-9])
    with pytest.raises(FormatError, match="damaged"):
        load_model(saved)
    torch.save(small_model("pooled").state_dict(), saved)
    with pytest.raises(FormatError, match="not a model file"):
        load_model(saved)
    saved.unlink()
    with pytest.raises(FormatError, match="no such model file"):
        load_model(saved.parent)


@pytest.mark.parametrize(
    "setting",
    [{"layers": 0}, {"layers": 2.5}, {"damping": 1}, {"tied": "yes"}, {"head": "x"}, {"min_layers": 9}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ConfigError, match=next(iter(setting))):
        Architecture.from_dict(setting)
