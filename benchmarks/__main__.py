"""Measure speed and memory, and rewrite the tables of docs/performance.md. Linux only."""

import argparse
import os
import pkgutil
import platform
import subprocess
import sys
import time
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

# By name, so that nothing imports numpy or torch before the thread counts are set.
SECTIONS = {
    "counting": "counting:counting",
    "cores": "counting:cores",
    "ising_sweep": "sweeps:ising_sweep",
    "clause_sweep": "sweeps:clause_sweep",
    "scatter": "scatter:scatter",
    "training_step": "training_step:training_step",
    "startup": "startup:startup",
    "hard_formula": "scaling:hard_formula",
    "scaling": "scaling:scaling",
    "first_use": "startup:first_use",
}


def _machine(cores: int) -> str:
    name = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t :")
    packages = ", ".join(
        # pyganak's wheel can overwrite pyapproxmc's module, so only the module knows which it is.
        f"{package} {import_module(package).__version__ if package == 'pyapproxmc' else version(package)}"
        for package in ("torch", "numba", "pyganak", "pyapproxmc")
        if find_spec(package)
    )
    return f"{name or platform.machine()}, {cores} cores; Python {platform.python_version()}, {packages}."


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; by default all"
    )
    parser.add_argument(
        "--data", type=Path, default="../shared/data", help="holds the public formulas in sat/"
    )
    parser.add_argument("--page", type=Path, help="write here instead")
    parser.add_argument(
        "--quick", action="store_true", help="small inputs, to check that it runs; spares the docs"
    )
    options = parser.parse_args()
    for section in set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {section!r}")
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

    from benchmarks.harness import CORES, ROOT, Setup, Unavailable, pinned
    from bpnn_lit.errors import BPNNError
    from bpnn_lit.report.pages import write_blocks

    page = options.page or ROOT / ("outputs/bench" if options.quick else "docs") / "performance.md"
    setup, failed = Setup(options.data, page.parent / "images", options.quick), False
    for section in options.sections or SECTIONS:
        started = time.monotonic()
        try:
            with pinned(1):
                block = pkgutil.resolve_name(f"benchmarks.{SECTIONS[section]}")(setup)
        except (BPNNError, subprocess.CalledProcessError) as error:
            print(f"{section} was not measured: {error}", file=sys.stderr)
            failed |= not isinstance(error, Unavailable)
            continue
        write_blocks(page, {"machine": _machine(len(CORES)), section: block})
        print(f"## {section}, in {time.monotonic() - started:.0f} s\n\n{block}\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
