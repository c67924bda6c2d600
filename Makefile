PYTHON ?= python3
SEEDS ?= 0:600
BIN := .venv/bin

.PHONY: fig4 test test-slow test-all hunt lint bench bench-quick

fig4: .venv/.run
	$(BIN)/sweepcore run configs/fig4.toml -o results/fig4.nc --force

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not exhaustive"

test-all: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

hunt: .venv/.dev
	SEEDS=$(SEEDS) $(BIN)/pytest -q -n 2 tests/solver/hunt

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

bench-quick: .venv/.bench
	$(BIN)/python -m benchmarks --quick

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# heyoka cannot be built from source without its C++ library. numbalsoda must be, with a Fortran compiler.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --only-binary heyoka -e ".[$*]"
	if [ $* = bench ] && command -v gfortran > /dev/null; then $(BIN)/python -m pip install -q numbalsoda; fi
	touch $@
