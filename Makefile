PYTHON ?= python3
BIN := .venv/bin
PEER := .venv-peer/bin

.PHONY: run kernels test lint wheel-check versions bench clean

run: .venv/installed
	$(BIN)/mpo run configs/stocks.yaml

# The kernels are compiled once first, and not by each test process.
kernels: .venv/installed-dev
	$(BIN)/pytest -q tests/solvers/test_kernels.py

test: kernels
	$(BIN)/pytest -q -n 2 --dist worksteal --ignore tests/solvers/test_kernels.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/installed-dev
	PYTHON=$(BIN)/python bash .ci/check-wheel

# PYTHON must be the oldest Python that mpo supports. NEWEST_PYTHON defaults to the newest on PATH.
versions: .venv/installed-dev
	UV=$(BIN)/uv PYTHON="$(PYTHON)" NEWEST_PYTHON="$(NEWEST_PYTHON)" bash .ci/check-versions

bench: .venv/installed-dev .venv-peer/installed
	MPO_PEER_PYTHON=$(PEER)/python $(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-peer dist .*_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/installed

# cvxportfolio is under the GPL, so it is installed apart and only ever compared with.
.venv-peer/installed:
	$(PYTHON) -m venv .venv-peer
	$(PEER)/python -m pip install -q cvxportfolio 'pandas<3'
	touch $@
