import math
from decimal import Decimal

import numpy as np
import pytest
from oracles import enumerate_graph, random_literals

from bpnn_lit.errors import FormatError
from bpnn_lit.formats import weights
from bpnn_lit.graph.factor_graph import FactorGraph

EITHER = "p cnf 2 1\n1 2 0\n"


@pytest.mark.parametrize(
    ("lines", "z"),
    [
        ("w 1 0.25", 0.25 + 0.75 * 0.5),
        ("w 1 -1", 1 + 0.5),
        ("W\t1\t.25 \nw 2 -1.0", 0.25 * 2 + 0.75),
        ("w 1 1\nw 2 0", 1),
        ("w 1 0.25\nw 1 2.5E-1", 0.25 + 0.75 * 0.5),
        ("w 1 3\nw -1 5", 3 * 2 + 5),
        ("w 1 0.25 0", 0.25 * 2 + 0.75),
        ("w -2 0.25\nw 1 0.5", 0.5 + 0.5 * 0.75),
        ("c weights 3 5 7 1/2", 3 * 7.5 + 5 * 7),
        ("C WEIGHTS: 3 5 7 0 0 c why\nc weights 3 5 7 0\nc p weight 1 3 0", 3 * 7 + 5 * 7),
        ("c p weight 1 3 0\nc p weight -1 5", 3 * 2 + 5),
        ("C P WEIGHT -2 1/8 0\nc p weight 2 2e+1 0", 20 * 2 + 1 / 8),
        ("c p weight -1 0.25 0", 0.75 * 2 + 0.25),
        ("c p weight 1 0 0\nc p weight -1 7 0", 7),
        ("c p weight 1 -0.0\nc p weight -1 7", 7),
        ("w 1 0.25\nc p weight 2 0.5 0", 0.25 + 0.75 * 0.5),
        ("c t mc\nw 1 0.25", 3),
    ],
)
def test_weighted_count_wherever_the_weights_stand(z_of, lines, z):
    assert z_of(f"{EITHER}{lines}") == pytest.approx(z)
    assert z_of(f"{lines}\n{EITHER}") == pytest.approx(z)
    assert z_of(f"p cnf 2 1\n1\n{lines}\n2 0") == pytest.approx(z)


def test_the_users_task_overrides_the_files(z_of):
    assert z_of(f"{EITHER}c t wmc\nc p weight 1 -4 0\nw -1 2 0\n", task="mc") == pytest.approx(3)
    assert z_of(f"{EITHER}c t mc\nw 1 0.25\n", task="wmc") == pytest.approx(0.625)
    assert z_of(f"{EITHER}c weights -1 2\n", task="mc") == pytest.approx(3)


def test_a_completed_weight_is_noted(parse):
    assert parse(f"{EITHER}c p weight 1 0.5 0").notes == (weights.WEIGHTED, weights.COMPLETED)
    assert parse(f"{EITHER}w 1 0.5\nw 2 -1").notes == (weights.WEIGHTED,)
    assert parse(f"{EITHER}w 1 -1\nw 2 -1").notes == ()


def test_a_cachet_network_sums_to_one_with_its_unlisted_variables(parse, z_of):
    chain = "p cnf 5 2\nw 1 0.3\nw 2 -1\n-1 2 0\n1 -2 0\n"
    assert z_of(chain) == pytest.approx(1)
    assert weights.UNLISTED in parse(chain).notes


SPELLINGS = {
    "p cnf {size}\n{lines}": "c p weight {literal} {weight!r} 0\n",
    "p wcnf {size}\n{lines}": "w {literal} {weight!r} 0\n",
    "{lines}p cnf {size}\n": "w {literal} {weight!r}\n",
    "c weights {lines}\np cnf {size}\n": "{weight!r} ",
}


@pytest.mark.parametrize("layout", SPELLINGS)
def test_every_spelling_of_random_weights_reads_back_as_the_same_formula(parse, layout):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        clauses = [random_literals(rng, rng.choice(5, 3, replace=False)) for _ in range(seed % 6)]
        given = {
            sign * v: float(rng.choice([0, 1, rng.lognormal()])) for v in range(1, 6) for sign in (1, -1)
        }
        lines = "".join(SPELLINGS[layout].format(literal=key, weight=value) for key, value in given.items())
        body = "".join(f"{' '.join(map(str, clause))} 0\n" for clause in clauses)
        graph = parse(layout.format(size=f"5 {len(clauses)}", lines=lines) + body)
        built = FactorGraph.from_clauses(clauses, 5, weights=given)
        assert enumerate_graph(graph)[0] == pytest.approx(enumerate_graph(built)[0])


@pytest.mark.parametrize(
    ("lines", "ln_z"),
    [
        ("c p weight 1 1e-400 0\nc p weight -1 0 0", -400 * math.log(10)),
        ("c p weight 1 1e400 0\nc p weight -1 0 0", 400 * math.log(10)),
        (f"w 1 0.{'9' * 30}\n-1 0", -30 * math.log(10)),
        (f"c p weight 1 {10**25 - 1}/{10**25} 0\n-1 0", -25 * math.log(10)),
        ("w 1 1.0000000000\n-1 0", -math.inf),
    ],
)
def test_weights_that_a_float_cannot_hold(parse, lines, ln_z):
    assert enumerate_graph(parse(f"p cnf 1 1\n{lines}"))[0] == pytest.approx(ln_z, rel=1e-12)


def test_numbers_agree_with_exact_decimal_arithmetic(parse):
    rng = np.random.default_rng(0)

    def digits():
        return "".join(map(str, rng.integers(0, 10, rng.integers(0, 25))))

    exponents = ["", "", "e5", "E-17", "e+290", "e-330"]
    numbers = [f"{digits()}.{digits()}1{rng.choice(exponents)}" for _ in range(300)]
    lines = [f"c p weight {v} {number}\nc p weight -{v} 2\n" for v, number in enumerate(numbers, 1)]
    ln_true = parse("p cnf 300 0\n" + "".join(lines)).ln_tables[1::2]
    assert ln_true == pytest.approx([float(Decimal(number).ln()) for number in numbers], rel=1e-14, abs=2e-14)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("c p weight 1 -0.5 0", "negative"),
        ("c p weight 1 -1 0", "negative"),
        ("w 1 -0.5", "negative"),
        ("w 1 1.5", "from 0 to 1"),
        ("c p weight 1 2 0", "only one literal"),
        ("c p weight 1 1 0", "only one literal"),
        ("c p weight 1 0 0", "only one literal"),
        ("w 3 0.5", "variables are 1 to 2"),
        ("c p weight 0 0.5 0", "variables are 1 to 2"),
        ("w 1 0.5\nw 1 0.6", "variable 1 other weights"),
        ("w 1 0.5\nc p weight -1 0.6 0", "variable 1 other weights"),
        ("w -1 0.5\nw 2 -1", "negative"),
        ("w 1 2 0", "only one literal"),
        ("c weights -1 2 3 4", "negative"),
        ("c weights 1 2 3", "needs 4 numbers.* has 3"),
        ("c weights 1 2 3 4 5", "needs 4 numbers.* has more"),
        ("c weights 1 2 3 4 0 0 0", "needs 4 numbers.* has more"),
        ("c weights 1 2 x 4", "expected a weight.*'x'"),
        ("c weights inf 2 3 4", "expected a weight.*'inf'"),
        ("c weights 1 2 3 4\nw -2 0.5", "variable 2 other weights"),
        *(
            (f"c p weight 1 {number} 0", "expected")
            for number in ("nan", "inf", "0,5", "1/0", "1e", "1+2i", ".")
        ),
        ("c p weight 1 0.5 0.5 0", "expected"),
        ("w 1", "expected"),
    ],
)
def test_bad_weights(parse, lines, message):
    with pytest.raises(FormatError, match=f"line [34]: .*{message}"):
        parse(EITHER + lines)
