"""Names from files, and conditions that use them."""

import math
import pickle

import pytest
from oracles import enumerate_graph

from bpnn_lit.errors import GraphError
from bpnn_lit.formats import read, write
from bpnn_lit.graph.factor_graph import FactorGraph

# A bicycle needs a frame, and a child seat needs a rack: 6 models.
BICYCLE = "c 1 Frame\nc 2 Child Seat\nc 3$ Rack\nc 4 Voilà=été\np cnf 4 2\n1 0\n-2 3 0\n"
SWITCH = """variable on { type discrete [2] { TRUE, FALSE }; }
variable age { type discrete [3] { 2, >=1, 0 }; }
probability (on) { table 0.25 0.75; }
probability (age) { table 0.1 0.3 0.6; }"""


def z(graph, evidence):
    return math.exp(enumerate_graph(graph.condition(evidence))[0])


@pytest.mark.parametrize(
    ("text", "evidence", "expected"),
    [
        (BICYCLE, {"Child Seat": "true"}, 2),
        (BICYCLE, {"Rack": False, "Voila\N{COMBINING GRAVE ACCENT}=été": "1"}, 1),
        (BICYCLE.encode("cp1252").replace(b"\xe0", b"\xe2"), {"Voilâ=été": 0}, 3),
        (BICYCLE, {"1": "0"}, 0),
        (BICYCLE, {1: "FALSE"}, 4),
        ("MARKOV 2 2 3 1 2 0 1 6 1 2 3 4 5 6", {"0": "true", "1": "2"}, 6),
        ("1\n2 8 5\n2 3\n2\n1 1\n4 3\n", {"5": "2"}, 3),
        *((SWITCH, {"on": state}, 0.25) for state in ("TRUE", "true", "1", True, 0)),
        (SWITCH, {"age": "0"}, 0.6),
        (SWITCH, {1: 0}, 0.1),
    ],
)
def test_strings_are_the_files_and_integers_count_from_zero(parse, text, evidence, expected):
    assert z(parse(text), evidence) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "evidence", "message"),
    [
        (BICYCLE, {"child seet": 1}, "no variable 'child seet'; the nearest names are 'Child Seat'$"),
        (BICYCLE, {"0": 1}, "no variable '0'; the variables are numbered from 1 to 4"),
        (BICYCLE, {"Rack": "2"}, "'Rack' has no state '2'; it takes true, false, 1 or 0"),
        (BICYCLE, {7: "true"}, "variable 7 of 4"),
        (BICYCLE.replace("Rack", "Frame"), {"Frame": 1}, "variables 1 and 3 are both named 'Frame'"),
        ("MARKOV 1 3 0", {"0": "true"}, "'0' has no state 'true'; it has 0 to 2"),
        (SWITCH, {"age": "1"}, "'age' has no state '1'; it has '2', '>=1', '0'"),
        (SWITCH, {"0": "TRUE"}, "no variable '0'; the nearest names"),
    ],
)
def test_an_unknown_name_gets_the_nearest_ones(parse, text, evidence, message):
    with pytest.raises(GraphError, match=message):
        parse(text).condition(evidence)


def test_remarks_and_clauses_in_comments_name_nothing(parse):
    text = "c 2 nodes were made\np cnf 3 1\nc 1 -2 0\nc 7 far\n1 0 c 1 unit\nc 3 x\n"
    assert parse(text).names.variables == {2: "x"}


def test_names_survive_copies_and_do_not_key_a_label(parse, tmp_path):
    graph = parse(BICYCLE)
    write(graph, tmp_path / "again.cnf")
    for copy in (pickle.loads(pickle.dumps(graph)), graph.condition({0: 1}), read(tmp_path / "again.cnf")):
        assert list(map(copy.names.of, range(4))) == ["Frame", "Child Seat", "Rack", "Voilà=été"]
    assert graph.digest() == FactorGraph.from_clauses([[1], [-2, 3]], 4).digest()
