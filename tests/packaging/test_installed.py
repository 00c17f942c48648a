"""The package as users get it: built, installed read-only, and run from an empty folder."""

import json
import math
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from safetensors.numpy import load_file

pytestmark = pytest.mark.installed

ROOT = Path(__file__).parents[2]
INSTALL = ["-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
TINY = ["domain=sat", "domain.graphs=6", "trainer.max_epochs=1", "compare_default.graphs=0"]


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(package):
    files = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package): path.read_bytes() for path in files}


def install(source, folder):
    """A new environment with the package from `source`. It borrows this one's dependencies."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # A folder that a .pth file names has its own .pth files ignored, so the editable install stays out.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    run(folder / "bin/python", *INSTALL, "--ignore-installed", source)
    return site / "bpnn_lit"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree's own files, as a repository."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split(
        "\0"
    ):
        if name and os.path.lexists(ROOT / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]):
        run(*git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def sources(checkout, tmp_path_factory):
    run(sys.executable, "-m", "build", "--no-isolation", "--sdist", "--wheel", cwd=checkout)
    (wheel,), (sdist,) = checkout.glob("dist/*.whl"), checkout.glob("dist/*.tar.gz")
    # Where git cannot make links, as on Windows, each is a file that holds its target's name.
    run("git", "clone", "-c", "core.symlinks=false", checkout, plain := tmp_path_factory.mktemp("plain"))
    assert (plain / "conf").is_file()
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{checkout.as_uri()}", "no links": plain}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git", "no links"])
def test_each_source_installs_the_whole_package_and_finds_its_configs(kind, sources, checkout, tmp_path):
    package = install(sources[kind], tmp_path / "env")
    assert contents(package) == contents(checkout / "src/bpnn_lit")
    assert "bpnn_message" in run(tmp_path / "env/bin/python", "-m", "bpnn_lit.train", "--help", cwd=tmp_path)


def test_a_read_only_installation_trains_sweeps_and_estimates(sources, tmp_path):
    package, home, work = install(sources["wheel"], tmp_path / "env"), tmp_path / "home", tmp_path / "work"
    home.mkdir()
    work.mkdir()
    run("chmod", "-R", "a-w", tmp_path / "env")
    # Root writes whatever the permissions say, until it gives up the right to.
    as_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []
    hidden = ("XDG_", "NUMBA_", "BPNN_", "WANDB_", "PYTHONPATH")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}

    def use(program, *words):
        return run(
            *as_user, tmp_path / "env/bin" / program, *words, cwd=work, env=environment | {"HOME": str(home)}
        )

    where = "import bpnn_lit, os; print(bpnn_lit.__path__[0], os.access(bpnn_lit.__path__[0], os.W_OK))"
    assert use("python", "-c", where).strip() == f"{package} False"

    use("python", "-m", "bpnn_lit.train", *TINY)
    (folder,) = (work / "outputs").iterdir()

    (work / "mine/experiment").mkdir(parents=True)
    (work / "mine/experiment/shallow.yaml").write_text("# @package _global_\nmodel: {layers: 2}\n")
    swept = ["experiment=shallow", "seed=0,1", "logger=csv", "hydra.sweep.dir=sweep"]
    use("python", "-m", "bpnn_lit.train", "-m", "--config-dir", "mine", *TINY, *swept)
    assert all("layers: 2\n" in (work / f"sweep/{job}/config.yaml").read_text() for job in (0, 1))
    assert "val_rmse" in use("bpnn", "report", "sweep")

    example = shutil.copytree(ROOT / "examples/attention", tmp_path / "example")
    environment["BPNN_IMPORT"] = str(example / "attention.py")
    outside = ["--config-dir", example / "conf", *TINY, "model=attention", "keep=last", "logger=csv"]
    use("python", "-m", "bpnn_lit.train", *outside, "hydra.run.dir=attention")
    use("python", "-m", "bpnn_lit.eval", "run=attention", "logger=csv", "hydra.run.dir=scored")
    trained, scored = (
        json.loads((work / name / "metrics.json").read_text()) for name in ("attention", "scored")
    )
    assert scored["test_rmse"] == pytest.approx(trained["val_rmse"]) != trained["initial_val_rmse"]
    assert load_file(work / "attention/model.safetensors")["layers.0.module.score.weight"].any()

    (work / "clause.cnf").write_text("p cnf 3 1\n1 2 3 0\n")
    for model, tolerance in (([], 1e-9), (["--model", folder], 1.0)):
        answer = json.loads(use("bpnn", "estimate", "clause.cnf", "--json", *model))
        assert answer["ln_z"] == pytest.approx(math.log(7), abs=tolerance)
