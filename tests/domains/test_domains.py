from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from oracles import enumerate_graph

import bpnn_lit
from bpnn_lit.domains.ising import IsingDomain
from bpnn_lit.domains.sat import GENERATORS, SatDomain
from bpnn_lit.domains.sbm import SbmDomain
from bpnn_lit.errors import ConfigError, LimitError

SMALL = {"train_graphs": 2, "val_graphs": 1, "test_graphs": 1}


def configured(*overrides):
    with initialize_config_dir(str(Path(bpnn_lit.__file__).with_name("conf")), version_base=None):
        return instantiate(compose("config", list(overrides)).domain, _convert_="all")


def assert_exact(examples):
    assert len({example.name for example in examples}) == len(examples) > 0
    for example in examples:
        assert example.ln_z == pytest.approx(enumerate_graph(example.graph)[0], abs=1e-9)


def test_a_shifted_set_changes_its_own_graphs_only():
    plain = IsingDomain(size=2, **SMALL).load()
    shifted = IsingDomain(size=2, shifts={"big": {"size": 3}}, **SMALL).load()
    assert_exact(shifted)
    assert [(e.split, e.graph.num_variables) for e in shifted] == [
        ("train", 4),
        ("train", 4),
        ("val", 4),
        ("big", 9),
    ]
    assert [e.graph.digest() for e in shifted[:3]] == [e.graph.digest() for e in plain]
    assert len({e.graph.digest() for e in shifted}) == 4


@pytest.mark.parametrize("clamp", ["unary", "all"])
def test_every_node_is_clamped_to_every_class_within_one_split(clamp):
    examples = SbmDomain(nodes=4, priors=[0.5, 0.3, 0.2], clamp=clamp, **SMALL).load()
    assert_exact(examples)
    assert len({(e.group, e.clamp) for e in examples}) == len(examples) == 3 * 4 * 3
    assert len({(e.group, e.split) for e in examples}) == 3


def test_impossible_clamps_are_left_out(capsys):
    assert len(SbmDomain(nodes=3, priors=[1.0, 0.0], **SMALL).load()) == 9
    assert "left out 9 clamps" in capsys.readouterr().err


def test_every_generator_runs_from_its_config():
    domain = configured(
        f"domain.families=[{','.join(GENERATORS)}]",
        "domain.graphs=3",
        "domain.generators.ksat={variables:12,ratio:2}",
        "domain.generators.colouring.degree=1.5",
        "domain.generators.circuit.gates=[20,40]",
    )
    examples = domain.load()
    assert {(e.family, e.split) for e in examples} == {(f, s) for f in GENERATORS for s in ("train", "val")}
    assert len({e.graph.num_variables for e in examples if e.family == "circuit"}) > 1
    assert_exact([e for e in examples if e.family == "ksat"])


def test_easy_hard_trains_on_the_fastest():
    domain = SatDomain(10, {"dqmr": {"causes": [5, 30], "findings": 10}}, split="easy_hard")
    seconds = {entry.name: entry.seconds for entry in domain.entries()}
    assert [e.split for e in sorted(domain.load(), key=lambda e: seconds[e.name])] == ["train"] * 7 + [
        "val"
    ] * 3


def test_the_presets_hold_the_published_settings():
    ising = configured("domain=ising", "domain/shifts=ising_paper").shifts
    assert len({tuple(changes.values()) for changes in ising.values() if changes}) == 17
    sbm = configured("domain=sbm_weak", "domain/shifts=sbm_paper")
    assert sum(map(bool, sbm.shifts.values())) == 11
    assert (sbm.settings["within"], sbm.settings["between"]) == (0.7, 0.3)
    assert all(np.isclose(sum(changes.get("priors", [1])), 1) for changes in sbm.shifts.values())


@pytest.mark.parametrize(
    ("domain", "settings", "cause"),
    [
        (IsingDomain, {"sise": 3}, "sise"),
        (IsingDomain, {"train_graphs": 0}, "domain.train_graphs"),
        (IsingDomain, {"seed": -1}, "domain.seed"),
        (IsingDomain, {"shifts": {"val": {}}}, "shift's name"),
        (IsingDomain, {"shifts": {"big": {"nodes": 3}}}, "domain.shifts.big"),
        (SbmDomain, {"clamp": "some"}, "domain.clamp"),
        (SatDomain, {"families": ["or_50"]}, "without domain.root"),
        (SatDomain, {"generators": {"dqmr": {"causes": [9, 5]}}}, "high end"),
        (SatDomain, {"graphs": 2, "label_timeout": -1}, "time-out"),
    ],
)
def test_a_bad_setting_is_named(domain, settings, cause):
    with pytest.raises(ConfigError, match=cause):
        domain(**settings).load()


def test_a_grid_too_wide_to_label_stops_at_once():
    with pytest.raises(LimitError, match="too wide"):
        IsingDomain(size=40, train_graphs=1, val_graphs=1).load()
