# Each target installs what it needs into .venv first, at the versions in constraints.txt.
PYTHON ?= python3
# PyPI's torch for Linux brings several GB of CUDA libraries. For the CPU build, add
#   TORCH_INDEX=https://download.pytorch.org/whl/cpu
TORCH_INDEX ?=
ARGS ?=

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test test-package lint bench reproduce install

run: .venv/.installed
	$(BIN)/python -m bpnn_lit.train domain=sat model=bpnn_d $(ARGS)

# Compiling first spares the test processes from each compiling the same kernels.
test: .venv/.installed-dev
	$(BIN)/bpnn compile
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-package: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -m installed tests/packaging $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.installed
	$(BIN)/python -m benchmarks $(ARGS)

reproduce: .venv/.installed
	$(BIN)/python -m bpnn_lit.reproduce $(ARGS)

install: .venv/.installed
	$(BIN)/bpnn compile

$(BIN)/python:
	$(PYTHON) -m venv .venv

# torch goes first and by its exact version, so that nothing else gets to choose another build of it.
.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes the first time."
	$(INSTALL) $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX) --no-deps) $$(grep '^torch==' constraints.txt)
	$(INSTALL) --editable .
	@$(INSTALL) pyganak 2>/dev/null || echo "Ganak could not be installed here; make run and the default method do not need it."
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@
