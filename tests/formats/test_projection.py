"""Projected counts and multipliers, from files and from Python, against enumeration."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from oracles import random_literals
from platforms import needs_approxmc

from bpnn_lit import estimate
from bpnn_lit.digits import from_digits, to_digits
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.folders import read_folder
from bpnn_lit.errors import FormatError, GraphError, LimitError, UnsupportedGraphError
from bpnn_lit.formats import dimacs, question, read, write
from bpnn_lit.formats.reading import read_problem
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.graph.union import union_of
from bpnn_lit.graph.whole_count import whole_count
from bpnn_lit.solvers import approxmc, f2, ganak
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.mean_field import mean_field
from bpnn_lit.solvers.sequential_bp import sequential_bp

# 5 models, of which 3 differ on the variables 1 and 2, and 2 on the variable 1.
BODY = "p cnf 3 2\n1 2 0\n1 -3 0\n"
PROJECTED = FactorGraph.from_clauses([[1, 2], [1, -3]], shown=[2, 1, 2])


def random_case(seed, weighted):
    """A projected formula, conditioned now and then, and its Z by visiting every assignment."""
    rng = np.random.default_rng(seed)
    rows = [random_literals(rng, rng.choice(7, rng.integers(2, 7), replace=False)) for _ in range(seed % 9)]
    xors, clauses = rows[: seed % 3], rows[seed % 3 :]
    shown = (1 + rng.choice(9, rng.integers(0, 9), replace=False)).tolist()
    literals = [sign * v for v in range(1, 10) for sign in (-1, 1)]
    weights = {literal: rng.choice([0, 0.3, 1, 2.5], p=[0.05, 0.35, 0.3, 0.3]) for literal in literals}
    weights = weights if weighted else {}
    fixed = {int(v): int(rng.integers(2)) for v in rng.choice(9, seed % 4 // 2 * 2, replace=False)}
    seen = set()
    for values in itertools.product((0, 1), repeat=9):
        true = {v + 1 if value else -v - 1 for v, value in enumerate(values)}
        holds = all(true & set(row) for row in clauses) and all(len(true & set(row)) % 2 for row in xors)
        if holds and all(values[v] == state for v, state in fixed.items()):
            seen.add(frozenset(literal for literal in true if abs(literal) in shown))
    graph = FactorGraph.from_clauses(clauses, 9, xors=xors, weights=weights, shown=shown).condition(fixed)
    return graph, sum(math.prod(weights.get(literal, 1) for literal in part) for part in seen)


@pytest.mark.parametrize("weighted", [False, True])
def test_projected_counts_equal_enumeration_also_once_written(tmp_path, weighted):
    for seed in range(60):
        graph, z = random_case(seed, weighted)
        write(replace(graph, ln_constant=-1.5 * weighted), tmp_path / "a.cnf")
        found, again = estimate(graph, method="exact"), ganak.run(read(tmp_path / "a.cnf"))
        assert math.exp(found.ln_z) == pytest.approx(z), seed
        assert math.exp(again.ln_z + 1.5 * weighted) == pytest.approx(z), seed
        if not weighted:
            assert found.count == again.whole == z


@needs_approxmc
def test_approxmc_takes_a_projection():
    for seed in range(60):
        graph, z = random_case(seed, weighted=False)
        assert z / 1.8 <= math.exp(approxmc.count(graph)) <= z * 1.8


def test_a_projected_weighted_count_beyond_the_range_of_a_float():
    ln_weights = [[0.0, -2000.0]]
    graph = FactorGraph.from_literals(
        3, [1, 2, 1, -2, 2, 3], [0, 2, 4, 6], weighted_variables=[0], ln_weights=ln_weights, shown=[0, 1]
    )
    assert ganak.count(graph) == pytest.approx(math.log(2) - 2000, rel=1e-12)


def test_the_projection_is_part_of_the_graph():
    plain = FactorGraph.from_clauses([[1, 2], [1, -3]])
    for graph in (PROJECTED, pickle.loads(pickle.dumps(PROJECTED)), PROJECTED.condition({2: 0})):
        assert graph.shown.tolist() == [0, 1] and graph.shown.dtype == np.int32
        assert not graph.shown.flags.writeable
    assert replace(plain, shown=[2, 0, 1]).shown is None
    assert len({replace(plain, shown=shown).digest() for shown in (None, [], [0], [1], [0, 1, 2])}) == 4


def test_impossible_projections_are_refused():
    with pytest.raises(GraphError, match="shown holds 0"):
        FactorGraph.from_clauses([[1, 2]], shown=[0, 1])
    with pytest.raises(GraphError, match="variable 3 of 3"):
        replace(PROJECTED, shown=[3])
    with pytest.raises(GraphError, match="Boolean formula"):
        replace(FactorGraph.from_tables([3, 2], []), shown=[0])
    with pytest.raises(GraphError, match="variable 1 is not shown"):
        replace(FactorGraph.from_clauses([[1, 2]], weights={2: 3}), shown=[0])


@pytest.mark.parametrize(
    "use",
    [
        *(simplify, eliminate, mean_field, sequential_bp, f2.lower_bound),
        lambda graph: union_of([graph]),
        lambda graph: Example(graph, 0.0, "a", "b", "train"),
        lambda graph: write(graph, "never.uai"),
        *(lambda graph, name=name: estimate(graph, method=name) for name in ("bp", "mean-field", "f2")),
    ],
)
def test_what_sums_over_every_variable_refuses_a_projection(use):
    with pytest.raises(UnsupportedGraphError, match="projected count"):
        use(PROJECTED)


def test_a_training_folder_refuses_a_projection_by_name(tmp_path):
    write(PROJECTED, tmp_path / "secret.cnf")
    with pytest.raises(UnsupportedGraphError, match=r"secret\.cnf cannot take a projected count"):
        read_folder(tmp_path)


@pytest.mark.parametrize(
    ("lines", "task", "z", "note"),
    [
        ("c p show 1 2 0", None, 3, None),
        ("C\tP  SHOW 2 2 0 c why\nc p show 1", None, 3, None),
        ("c t mc\nc p show 1 0\nc ind 1 2 0", None, 2, None),
        ("c p show 0", None, 1, None),
        ("c t pmc", None, 1, question.NOTHING_SHOWN),
        ("c t pmc\nc ind 1 0", None, 2, None),
        ("c ind 1 0\nc ind 2 0\nc ind is short for independent", "pmc", 3, None),
        ("c ind 1 0", None, 5, question.IGNORED_SUPPORT),
        ("c p show 1 0", "mc", 5, question.IGNORED_PROJECTION),
        ("c p show 7 0", "wmc", 5, question.IGNORED_PROJECTION),
        ("c t pmc\nc p show 1 0\nc p weight 1 0.25 0", None, 2, None),
        ("c t pmc\nc p show 1 0\nc p weight 1 3 0\nc p weight -1 4 0", "pwmc", 7, None),
        ("c p show 1 0\nc p weight 2 0 0\nc p weight -2 5 0", None, 2, dimacs.HIDDEN_WEIGHTS),
        ("c p show 1 0\nc p optshow 1 3 0\nc p forall 2 0", "pmc", 2, None),
        ("vp 2 0\nvp 1 0", None, 3, None),
        ("c MUST MULTIPLY BY 6 0", None, 30, None),
        ("c must multiply by 2**4\nc must be read with care", "mc", 80, None),
        ("c MUST MULTIPLY BY 3*2^2 0\nc p show 1 0", None, 24, None),
        ("c MUST MUTIPLY BY 2**3", None, 40, None),
        ("c MUST MULTIPLY BY 3/50 0", None, 0.3, None),
        ("c MUST MULTIPLY BY 0 0", None, 0, None),
        ("c MUST MULTIPLY BY 2 0\nc p show 1 0", "mc", 10, dimacs.OTHER_TASK_MULTIPLIER),
    ],
)
def test_what_a_file_asks_for(parse, lines, task, z, note):
    for text in (f"{BODY}{lines}", f"{lines}\n{BODY}"):
        graph = parse(text, task=task)
        assert math.exp(ganak.count(graph)) == pytest.approx(z)
        assert note in graph.notes if note else not graph.notes or task == "pwmc"


@pytest.mark.parametrize(
    ("lines", "task", "message"),
    [
        ("c p show 1 4 0", None, "line 4: expected a variable from 1 to 3.*'4'"),
        ("c p show -1 0", None, "line 4: .*'-1'"),
        ("c ind 1,2 0", "pmc", "line 4: .*'1,2'"),
        ("", "pmc", "no 'c p show' or 'c ind' line"),
        ("c t mc\nc t pmc", None, "line 5: .*contradicts"),
        *((f"c MUST MULTIPLY BY {n}", None, "line 4: .*multiplier") for n in ("-2 0", "", "1 + 2i 0", "1/0")),
        ("c MUST MULTIPLY BY 2 0\nc MUST MULTIPLY BY 2 0", None, "line 5: a second multiplier"),
    ],
)
def test_bad_requests(parse, lines, task, message):
    with pytest.raises(FormatError, match=message):
        parse(BODY + lines, task=task)


@pytest.mark.parametrize(
    ("text", "task", "z"),
    [
        ("p pcnf 3 2 2\nvp 1 2 0\n1 2 0\n1 -3 0\n", "pmc", 3),
        ("p pwcnf 3 2 1\nvp 1 0\nw 1 3 0\nw -1 4 0\n1 2 0\n1 -3 0\n", "pwmc", 7),
        ("p wcnf 2 1\nw 1 0.25\n1 2 0\n", "wmc", 1.25),
        # Variable 2 is the negation of 1, and its weights count though it is only optionally shown.
        ("p cnf 3 1\nc p show 1 0\nc p optshow 1 2 0\nc p weight 2 3\nc p weight -2 4\nx1 2 0\n", "pwmc", 7),
    ],
)
def test_the_2020_competitions_headers_and_arjuns_optional_variables(tmp_path, text, task, z):
    (tmp_path / "a").write_text(text)
    problem = read_problem(tmp_path / "a")
    assert (problem.task, math.exp(ganak.count(problem.graph))) == (task, pytest.approx(z))
    assert dimacs.HIDDEN_WEIGHTS not in problem.graph.notes


def test_a_multiplier_is_kept_to_its_last_digit_and_has_a_limit(parse, tmp_path):
    number = 7**6000
    write(parse(f"{BODY}c MUST MULTIPLY BY {to_digits(number)} 0").condition({0: 1}), tmp_path / "a.cnf")
    graph = pickle.loads(pickle.dumps(read(tmp_path / "a.cnf")))
    for method in (None, "exact", "ganak"):
        assert estimate(graph, method=method).count == 4 * number
    assert estimate(replace(graph, ln_constant=0.5), method="exact").count is None
    with pytest.raises(LimitError):
        parse(f"{BODY}c MUST MULTIPLY BY 2**999999999999")


def test_digits_of_any_length():
    assert to_digits(10**9000 + 12) == "1" + "0" * 8998 + "12"
    assert from_digits(b"9" * 9001) == 10**9001 - 1
    assert [to_digits(3**power) for power in (0, 5, 5000)] == [str(3**power) for power in (0, 5, 5000)]


@pytest.mark.parametrize("settings", [{}, {"simplify": "none"}])
@pytest.mark.parametrize("method", ["exact", "ganak"])
def test_exact_methods_know_every_digit(method, settings):
    wide = FactorGraph.from_clauses([range(1, 61)], 70, xors=[[61, 62, 63]]).condition({69: 1})
    assert estimate(wide, method=method, **settings).count == (2**60 - 1) * 2**8
    assert estimate(wide, method="exact", marginals=True, **settings).count == (2**60 - 1) * 2**8
    assert estimate(FactorGraph.from_clauses([[1], [-1]]), method=method, **settings).count == 0
    assert estimate(FactorGraph.from_clauses([[1, 2]], weights={1: 2}), method=method).count is None


def test_ganak_counts_past_4300_digits():
    clauses = [[1], [2, 3], *([1, variable] for variable in range(4, 15_004))]
    assert ganak.run(FactorGraph.from_clauses(clauses)).whole == 3 * 2**15_000


def test_a_float_gives_the_whole_count_only_while_it_is_sure():
    graphs = [FactorGraph.from_clauses([range(1, width + 1)]) for width in range(1, 64)]
    counts = [whole_count(graph, eliminate(graph).ln_z) for graph in graphs]
    assert counts[:35] == [2**width - 1 for width in range(1, 36)]
    assert all(count in (None, 2**width - 1) for width, count in enumerate(counts, 1))
    assert whole_count(graphs[5], math.log(62.9)) is None
