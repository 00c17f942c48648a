import bz2
import gzip
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from bpnn_lit import limits
from bpnn_lit.errors import ConfigError, LimitError
from bpnn_lit.formats import dimacs_scan, read
from bpnn_lit.graph.factor_graph import FactorGraph

WIDE_SCOPE = " ".join(map(str, range(64)))


def network(parents):
    """BIF in which one default row stands for 2^parents rows."""
    names = [f"v{index}" for index in range(parents + 1)]
    blocks = [f"variable {name} {{ type discrete [2] {{ a, b }}; }}" for name in names]
    families = [*names[1:], f"v0 | {', '.join(names[1:])}"]
    return "\n".join(blocks + [f"probability ({family}) {{ default 0.5 0.5; }}" for family in families])


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("p cnf 1000000000000 1\n1 0", "variables"),
        (f"p cnf {'9' * 5000} 1\n1 0", "variables"),
        ("MARKOV 1000000000000 2 2", "variables"),
        ("MARKOV 2 4294967298 2 0", "states"),
        ("MARKOV 1 2 1000000000000 1 0", "factors"),
        (f"MARKOV 64 {'2 ' * 64} 1 64 {WIDE_SCOPE} 0", "table_entries"),  # 2^64 wraps around to 0.
        (f"MARKOV 1 2 1 2000 {'0 ' * 2000} 1 1", "table_entries"),
        ("1000000000000\n1 0 2 0", "factors"),
        (f"1\n64\n{WIDE_SCOPE}\n{'2 ' * 64}\n0", "table_entries"),
        ("2\n1 0 30000000 0\n1 0 30000000 0", "table_entries"),
        (network(64), "table_entries"),
        ("p pcnf 1000000000000 1 1\nc weights 1 2\nvp 1 0", "variables"),
    ],
    ids=range(12),
)
def test_a_stated_size_is_refused_before_it_is_allocated(parse, text, limit):
    with pytest.raises(LimitError, match=f"input: .*--limit {limit}="):
        parse(text)  # The first call may compile, which allocates.
    tracemalloc.start()
    try:
        with pytest.raises(LimitError):
            parse(text)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_small_archive_of_a_huge_file_is_never_held(parse, compress):
    limits.set_limits(file_bytes=150e6)
    archive = compress(b"p cnf 1 0\n") + compress(b" " * 10**6) * 10_000
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="file_bytes"):
            parse(archive)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs an endless file")
def test_an_endless_stream_is_refused():
    limits.set_limits(file_bytes=10**6)
    with pytest.raises(LimitError, match="file_bytes"):
        read("/dev/zero")


@pytest.mark.parametrize(
    ("text", "limit", "size"),
    [
        ("p cnf 5 2\n1 2 0\n3 4 5 0\n", "variables", 5),
        ("p cnf 5 2\n1 2 0\n3 4 5 0\n", "factors", 2),
        ("p cnf 5 2\n1 2 0\n3 4 5 0\n", "literals", 5),
        ("p cnf 1 0\n", "file_bytes", 10),
        ("MARKOV 2 2 3 1 2 0 1 6 1 1 1 1 1 1", "literals", 2),
        ("MARKOV 2 2 3 1 2 0 1 6 1 1 1 1 1 1", "table_entries", 6),
        ("1\n2 0 1 2 3 0", "literals", 2),
        ("1\n2 0 1 2 3 0", "states", 5),
        *(
            pytest.param(network(2), limit, size, id=f"bif-{limit}")
            for limit, size in {
                "variables": 3,
                "states": 6,
                "factors": 3,
                "literals": 5,
                "table_entries": 12,
            }.items()
        ),
    ],
)
def test_each_limit_holds_to_the_unit_and_can_be_raised(parse, monkeypatch, text, limit, size):
    monkeypatch.setattr(dimacs_scan, "_SCANNED_ONCE", 0)
    limits.set_limits(**{limit: size - 1})
    with pytest.raises(LimitError, match=limit):
        parse(text)
    limits.set_limits(**{limit: size})
    assert parse(text).num_variables > 0


def test_graphs_built_in_python_have_the_same_limits():
    with pytest.raises(LimitError, match="variables"):
        FactorGraph.from_clauses([], 10**12)
    with pytest.raises(LimitError, match="table_entries"):
        FactorGraph.from_tables([2] * 50, [(range(50), np.broadcast_to(1.0, [2] * 50))])


def test_changed_limits_reach_child_processes():
    limits.set_limits(variables="1e8")
    limits.set_limits(model_dimension=7)
    script = "from bpnn_lit.limits import get; print(get('variables'), get('model_dimension'))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "100000000 7\n"


@pytest.mark.parametrize(
    "sizes", [{"clauses": 5}, *({"variables": size} for size in (0, 1.5, "nan", "many", 2**31))]
)
def test_a_bad_limit_is_refused_and_changes_nothing(sizes):
    with pytest.raises(ConfigError, match=next(iter(sizes))):
        limits.set_limits(**sizes)
    assert limits.get("variables") == limits.DEFAULTS["variables"]
