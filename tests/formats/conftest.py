import math

import pytest
from oracles import enumerate_graph

from bpnn_lit import limits
from bpnn_lit.formats import read


@pytest.fixture(autouse=True)
def default_limits(monkeypatch):
    monkeypatch.setenv(limits.ENVIRONMENT_VARIABLE, "")


@pytest.fixture
def parse(tmp_path):
    """Read text or bytes from a file whose name gives no hint unless the test gives one."""

    def parse(content, name="input", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, **options)

    return parse


@pytest.fixture
def z_of(parse):
    return lambda *arguments, **options: math.exp(enumerate_graph(parse(*arguments, **options))[0])
