import json
from dataclasses import dataclass

import pytest

from bpnn_lit import limits
from bpnn_lit.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]


@pytest.fixture
def bpnn(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(limits.ENVIRONMENT_VARIABLE, "")
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path / ".cache"))

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main(list(map(str, arguments))), *capsys.readouterr())

    return run


@pytest.fixture
def files(tmp_path):
    """Small inputs, by their Z: 3, 0, 1.25 and 10."""
    (tmp_path / "three.cnf").write_text("p cnf 2 1\n1 2 0\n")
    (tmp_path / "none.cnf").write_text("p cnf 1 2\n1 0\n-1 0\n")
    (tmp_path / "weighted.cnf").write_text("p cnf 2 1\nw 1 0.25\nw 2 -1\n1 2 0\n")
    (tmp_path / "ten.uai").write_text("MARKOV\n2\n2 2\n1\n2 0 1\n4\n1 2 3 4\n")
    (tmp_path / "broken.cnf").write_text("p cnf 2 1\n1 5 0\n")
