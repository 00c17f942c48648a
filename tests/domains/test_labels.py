import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_tables

from bpnn_lit.domains import labels
from bpnn_lit.domains.generators import block_model, ising_grid, random_ksat
from bpnn_lit.domains.label_cache import Label
from bpnn_lit.domains.labels import label, label_clamps
from bpnn_lit.graph.factor_graph import FactorGraph

rng = np.random.default_rng(0)
GRAPHS = [
    random_formula(rng),
    random_tables(rng),
    FactorGraph.from_clauses([[1], [-1]]),
    random_formula(rng, xors=2),
]


@pytest.fixture
def solved(monkeypatch):
    """The graphs that reach a solver."""
    seen, solve = [], labels.timed_exact_ln_z
    monkeypatch.setattr(
        labels, "timed_exact_ln_z", lambda graph, *rest: seen.append(graph) or solve(graph, *rest)
    )
    return seen


def test_labels_are_exact_and_computed_once(solved):
    first = label(GRAPHS + GRAPHS[:1])
    assert [found.ln_z for found in first[:4]] == pytest.approx(
        [enumerate_graph(graph)[0] for graph in GRAPHS]
    )
    assert label(GRAPHS + GRAPHS[:1]) == first
    assert len(solved) == len(GRAPHS)


def test_jobs_that_start_together_share_the_work_and_agree(solved):
    with ThreadPoolExecutor(3) as jobs:
        results = list(jobs.map(label, [GRAPHS] * 3))
    assert results[0] == results[1] == results[2]
    assert len(solved) == len(GRAPHS)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:20],
        lambda text: b"\xff\0",
        lambda text: b"[]",
        lambda text: text.replace(b'"ln_z": ', b'"ln_z": 1'),
        lambda text: text.replace(b'"format_version": 1', b'"format_version": 2'),
    ],
)
def test_a_damaged_label_is_rebuilt(cache, solved, damage):
    ln_z = label(GRAPHS[:1])[0].ln_z
    (path,) = cache.rglob("*.json")
    path.write_bytes(damage(path.read_bytes()))
    assert label(GRAPHS[:1])[0].ln_z == label(GRAPHS[:1])[0].ln_z == ln_z
    assert len(solved) == 2


def test_a_time_out_is_remembered_until_there_is_more_time(solved):
    hard = [random_ksat(np.random.default_rng(0), 600)]
    assert (
        label(hard, timeout=0.1)
        == label(hard, timeout=0.05)
        == [Label(None, 0.1, "Ganak did not finish in 0.1 s")]
    )
    assert len(solved) == 1
    assert label(hard, timeout=0.15)[0].seconds == 0.15


def test_a_graph_that_is_too_wide_does_not_cost_the_others_their_labels():
    wide, narrow = label([ising_grid(np.random.default_rng(0), size) for size in (40, 2)])
    assert wide.ln_z is None and "too wide" in wide.failure
    assert math.isfinite(narrow.ln_z)


def test_labelling_works_where_the_cache_cannot_be_written(cache, capsys):
    cache.write_text("a file where the folder should be")
    assert label(GRAPHS[:2])[0].ln_z == pytest.approx(enumerate_graph(GRAPHS[0])[0])
    assert capsys.readouterr().err.count("BPNN_CACHE_DIR") == 1


def test_clamps_keep_their_digits_when_the_marginal_underflows():
    graph = block_model(np.random.default_rng(1), 5, (1.0, 1e-200), within=1 - 1e-15, between=1e-200)
    expected = [enumerate_graph(graph.condition({node: state}))[0] for node in range(5) for state in (0, 1)]
    assert max(expected) - min(expected) > 800
    assert label_clamps([graph])[0].ln_clamped == pytest.approx(expected, abs=1e-8)


def test_a_cache_of_version_1_opens(cache, solved):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/labels-v1", cache / "labels-v1")
    assert label([FactorGraph.from_clauses([[1, 2], [-2, 3]])])[0].ln_z == pytest.approx(math.log(4))
    assert solved == []
