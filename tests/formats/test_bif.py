import itertools
import math

import numpy as np
import pytest
from oracles import enumerate_graph

from bpnn_lit.errors import FormatError
from bpnn_lit.formats import bif, read, write

GARDEN = """network garden {
}
variable rain {
  type discrete [ 2 ] { yes, no };
}
variable lawn {
  type discrete [ 3 ] { wet, damp, dry };
}
probability ( rain ) {
  table 0.2, 0.8;
}
probability ( lawn | rain ) {
  (no) 0.1, 0.3, 0.6;
  (yes) 0.7, 0.3, 0.0;
}
"""
ROWS = "  (no) 0.1, 0.3, 0.6;\n  (yes) 0.7, 0.3, 0.0;\n"
STATES = ["<5", "5-12", "12+", "Asy/Patch", ">=7.5", "0", "1_MG", "très", "voilà"]
GAPS = [" ", "\t", "\r\n", " // a; {b}\n", " /* (c),\n d; */ "]


def random_network(rng):
    """BIF text in a random layout, and the joint distribution that it stands for."""
    sizes = rng.integers(1, 4, 4)
    states = [rng.choice(STATES, size, replace=False).tolist() for size in sizes]
    order, joint, blocks = rng.permutation(4).tolist(), np.ones(sizes), []

    def listed(items):
        return " , ".join(items) if rng.random() < 0.7 else " ".join(items)

    for place, child in enumerate(order):
        parents = rng.permutation(order[:place])[: rng.integers(0, 4)].astype(int).tolist()
        table = rng.dirichlet(np.ones(sizes[child]), sizes[parents])
        joint *= np.einsum(table, [*parents, child], np.ones(sizes), [0, 1, 2, 3], [0, 1, 2, 3])
        rows = [
            f"( {listed([states[v][s] for v, s in zip(parents, row, strict=True)])} ) "
            f"{listed(map(str, table[row]))} ;"
            for row in itertools.product(*map(range, sizes[parents]))
        ]
        if rng.random() < 0.3:
            rows[0] = "default" + rows[0].partition(")")[2]
        if rng.random() < 0.3:
            rows = [f"table {listed(map(str, np.moveaxis(table, -1, 0).ravel()))} ;"]
        family = f"v{child} | {listed([f'v{v}' for v in parents])}" if parents else f"v{child}"
        blocks.append(f"probability ( {family} ) {{ {' '.join(rng.permutation(rows))} }}")
    declared = [
        f"variable v{v} {{ type discrete [ {sizes[v]} ] {{ {listed(states[v])} }} ; }}" for v in range(4)
    ]
    blocks = declared + blocks if rng.random() < 0.5 else blocks + declared
    text = "".join(token + rng.choice(GAPS) for token in " ".join(["network n { }", *blocks]).split())
    return text, states, joint


@pytest.mark.parametrize("seed", range(40))
def test_any_layout_of_a_random_network_gives_its_distribution(parse, tmp_path, seed):
    text, states, joint = random_network(np.random.default_rng(seed))
    graph = parse(text)
    assert graph.notes == () and [list(graph.names.states[v]) for v in range(4)] == states
    observed = graph.condition({"v1": states[1][-1], "v3": states[3][0]})
    write(observed, tmp_path / "again.uai")
    for one in (observed, read(tmp_path / "again.uai")):
        ln_z, marginals = enumerate_graph(one)
        assert math.exp(ln_z) == pytest.approx(joint[:, -1, :, 0].sum())
        assert marginals[0] == pytest.approx(joint[:, -1, :, 0].sum(axis=1) / math.exp(ln_z))


@pytest.mark.parametrize(
    "text",
    [
        GARDEN.replace(
            "discrete [ 2 ] { yes, no };", 'discrete[2]{"yes" "no"}; property url = http://a/{b};'
        ),
        GARDEN.replace("garden {", '"a garden" {\n property "x; y";').replace("lawn | rain", '"lawn" "rain"'),
        GARDEN.replace("damp", "a little damp").replace("variable", "VARIABLE").replace("0.2", "1/5"),
        GARDEN.replace(ROWS, "table 0.7 0.1 0.3 0.3 0 0.6;"),
        GARDEN.replace(ROWS, ROWS * 2),
        "/* Made by hand. */ " + GARDEN.partition("}")[2],
    ],
    ids=range(6),
)
def test_other_writers_spellings(parse, text):
    ln_z, _ = enumerate_graph(parse(text).condition({"lawn": "wet"}))
    assert math.exp(ln_z) == pytest.approx(0.2 * 0.7 + 0.8 * 0.1)


def test_rows_are_used_as_they_stand(parse):
    graph = parse(GARDEN.replace("0.2, 0.8", "1e-400, 0"))
    assert enumerate_graph(graph)[0] == pytest.approx(-400 * math.log(10))
    assert graph.notes == (bif.UNNORMALISED,)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  (no) 0.1, 0.3, 0.6;\n", "", r"line 12: .*'lawn' has no row for \(no\)"),
        ("(no)", "(yes)", "line 14: an earlier line gives this row"),
        ("(no)", "(never)", "line 13: variable 'rain' has no state 'never'"),
        ("(no)", "(no, no)", "line 13: 'lawn' has 1 parents, but this row is for 2"),
        ("0.1, 0.3, 0.6", "0.1, 0.9", "line 13: 'lawn' needs 3 numbers here, and has 2"),
        ("0.2, 0.8", "0,2 0,8", "line 10: .*decimals with a point"),
        ("0.2, 0.8", "-0.2, 1.2", "line 10: expected a probability of 'rain'.*'-0.2'"),
        ("0.6;", "0.6", "line 14: expected ';'"),
        ("table 0.2, 0.8;", "", "line 9: the probability of 'rain' has no table"),
        (ROWS, "table 0.5 0.25 0.25 0.1 0.3 0.6;", "line 13: .*child changing slowest"),
        ("| rain", "| rian", "line 12: there is no variable 'rian'; the nearest names are 'rain'"),
        ("| rain", "| lawn", "line 12: .*lists a variable twice"),
        ("( rain )", "( lawn )", "line 12: a second probability for 'lawn'"),
        ("( rain )", "( rain | lawn )", "own ancestor"),
        ("variable lawn", "variable rain", "line 6: variable 'rain' is declared twice"),
        ("wet, damp", "dry, damp", "line 6: .*two states named 'dry'"),
        ("[ 3 ]", "[ 4 ]", "line 7: 4 states are declared, and 3 listed"),
        ("[ 3 ]", "[ 0 ]", "line 7: expected the number of states"),
        ("discrete [ 3 ]", "continuous", "line 7: expected 'discrete'"),
        ("  type discrete [ 2 ] { yes, no };\n", "", "line 3: a variable needs"),
    ],
)
def test_errors_name_the_line_and_the_cause(parse, old, new, message):
    with pytest.raises(FormatError, match=f"a.bif: .*{message}"):
        parse(GARDEN.replace(old, new), "a.bif")


def test_a_file_cut_anywhere_is_refused(parse):
    for length in range(len(GARDEN) - 1):
        with pytest.raises(FormatError):
            parse(GARDEN[:length])
