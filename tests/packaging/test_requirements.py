import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def by_name(lines):
    requirements = (Requirement(line) for line in lines if not line.startswith("#"))
    return {canonicalize_name(requirement.name): requirement.specifier for requirement in requirements}


DECLARED = by_name(PROJECT["dependencies"])


def test_whatever_the_package_imports_is_declared():
    imported = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    # llvmlite is numba's own back end, and torch-scatter and Dask are extras.
    imported -= {*sys.stdlib_module_names, "bpnn_lit", "llvmlite", "torch_scatter", "dask", "distributed"}
    providers = packages_distributions()
    assert {
        name for name in imported if not DECLARED.keys() & map(canonicalize_name, providers.get(name, [name]))
    } == set()


def test_every_dependency_has_a_tested_version_within_its_bounds():
    pinned = by_name((ROOT / "constraints.txt").read_text().splitlines())
    for name, bounds in DECLARED.items():
        (pin,) = pinned[name]
        assert pin.operator == "==" and bounds.contains(pin.version), name


def test_the_bounds_exclude_versions_that_are_known_not_to_work():
    broken = {"omegaconf": "2.4.0", "antlr4-python3-runtime": "4.11.1", "pyapproxmc": "4.4.0"}
    assert not [name for name, version in broken.items() if DECLARED[name].contains(version)]
    assert not SpecifierSet(PROJECT["requires-python"]).contains("3.14.0")


@pytest.mark.parametrize(
    ("system", "machine", "python", "counters"),
    [
        ("linux", "x86_64", "3.12", {"pyapproxmc"}),  # pyganak's wheels need a newer glibc than torch's.
        ("linux", "x86_64", "3.13", set()),
        ("linux", "aarch64", "3.11", set()),
        ("darwin", "arm64", "3.11", {"pyganak"}),
        ("win32", "AMD64", "3.11", set()),
    ],
)
def test_an_outside_counter_is_required_only_where_it_has_a_wheel(system, machine, python, counters):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    requirements = map(Requirement, PROJECT["dependencies"])
    required = {one.name for one in requirements if one.marker is None or one.marker.evaluate(platform)}
    assert required & {"pyganak", "pyapproxmc"} == counters
