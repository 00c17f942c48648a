import json
import statistics

import filelock
import pytest

from bpnn_lit.formats import write
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.report.compare import report
from bpnn_lit.report.pages import write_blocks
from bpnn_lit.report.tables import number
from bpnn_lit.reproduce import running
from bpnn_lit.reproduce.__main__ import main
from bpnn_lit.reproduce.plan import DEFAULT_PLAN, Plan
from bpnn_lit.reproduce.results import write_results

PLAN = """
common: logger=csv plots=false trainer.max_epochs=1
runs:
  grid:
    overrides: >-
      experiment=ising_convergence domain.size=3 domain.train_graphs=2 domain.val_graphs=2
      domain.test_graphs=2 +domain.shifts.big.size=4 +domain.shifts.small.size=2
    seeds: 2
  files_{family}:
    overrides: domain=files model=bp domain.root={data} domain.families=[{family}]
    each: {family: [a, absent]}
tables:
  errors:
    rows: {val: {limit: 1000}, big: {limit: -1}, small: }
    columns: {Limit: "{limit}", Ours: "grid:{row}_rmse", Other: "files_absent:{row}_rmse"}
    claims: {Within the limit: Ours <= Limit, Finite: Ours < 2 * 1e6, Ahead: Ours < Other}
    figure: shifts
"""


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    data = tmp_path / "it's ${data}, here"
    for width in range(1, 4):
        write(FactorGraph.from_clauses([range(1, width + 1)]), data / "a" / f"{width}.cnf")
    (tmp_path / "plan.yaml").write_text(PLAN)
    monkeypatch.chdir(tmp_path)
    return lambda *more: main(
        ["--plan=plan.yaml", "--output=runs", "--page=results.md", f"--data={data}", *more]
    )


@pytest.fixture
def started(monkeypatch):
    """The overrides of each call to `train`."""
    calls, train = [], running.train
    monkeypatch.setattr(
        running, "train", lambda overrides, folder: calls.append(overrides) or train(overrides, folder)
    )
    return calls


def test_runs_are_made_once_and_become_tables_and_figures(reproduce, started, tmp_path):
    with filelock.FileLock(tmp_path / "runs/grid/seed_1.lock"):
        assert reproduce("gr*") == 0
    assert len(started) == 1
    (tmp_path / "runs/grid/seed_0/metrics.json").unlink()
    assert reproduce("grid") == reproduce("grid") == 0
    assert [call[-1].split("=")[0] for call in started] == ["seed", "resume", "seed"]

    errors = [json.loads(path.read_text())["big_rmse"] for path in tmp_path.glob("runs/grid/*/metrics.json")]
    page = (tmp_path / "results.md").read_text()
    assert f"| big | -1 | {number(statistics.fmean(errors))}" in page
    assert "Within the limit: **not reproduced** in 1 of 2 rows (big)." in page
    assert "Finite: holds in all 3 rows." in page and "Ahead: not run." in page
    assert (tmp_path / "images/errors.png").exists()

    report([tmp_path / "runs"], tmp_path / "report")
    page = (tmp_path / "report/experiments.md").read_text()
    assert number(statistics.fmean(errors)) in page and "median_speedup" in page
    for figure in ("ising_convergence_shifts.png", "ising_convergence_convergence_1.png"):
        assert figure in page and (tmp_path / "report" / figure).exists()


def test_a_failed_run_does_not_stop_the_others_and_a_changed_one_is_redone(
    reproduce, started, tmp_path, capsys
):
    assert reproduce("files_*") == 1
    assert "error: files_absent, seed 0: " in capsys.readouterr().err
    assert reproduce("files_a") == 0 and len(started) == 2
    (tmp_path / "plan.yaml").write_text(PLAN.replace("model=bp ", "model=bp domain.seed=1 "))
    assert reproduce("files_a") == 0 and len(started) == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["nothing"], "no run 'nothing'"), (["files_a", "--data=nowhere"], "public formulas")],
)
def test_bad_arguments_are_named(reproduce, started, capsys, arguments, cause):
    assert reproduce(*arguments) == 1
    assert cause in capsys.readouterr().err
    assert started == []


def test_the_shipped_plan_names_only_its_own_runs_and_columns(tmp_path):
    assert write_results(Plan.read(DEFAULT_PLAN), tmp_path, tmp_path / "results.md") == []
    assert not (tmp_path / "results.md").exists()


def test_generated_blocks_leave_the_rest_of_a_page_alone(tmp_path):
    page = tmp_path / "page.md"
    write_blocks(page, {"one": "old", "two": "kept"})
    page.write_text(
        "Before\n" + page.read_text().replace("<!-- generated: two", "Between\n<!-- generated: two")
    )
    expected = page.read_text().replace("old", "new")
    write_blocks(page, {"one": "new"})
    assert page.read_text() == expected
