PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# lifelines and copulae hold pandas below 3, so they have an environment of their own.
EXTRAS := $(VENV)-extras

.PHONY: demo test sweeps types docs notebooks grid bench calibration format

demo: $(VENV)/.core
	$(BIN)/imperfect compare data/brumunddal.csv
	$(BIN)/imperfect fit data/brumunddal.csv --model arainf

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) -j 2 types docs
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

sweeps: $(VENV)/.dev $(EXTRAS)/.ready
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow
	$(EXTRAS)/bin/pytest -q -n 2 tests/extras tests/logs/test_parquet.py
	PATH="$(abspath $(EXTRAS))/bin:$$PATH" python notebooks/run.py --quick

types: $(VENV)/.dev
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W docs build/docs

notebooks: $(EXTRAS)/.ready
	PATH="$(abspath $(EXTRAS))/bin:$$PATH" python notebooks/run.py $(ONLY)

grid: $(VENV)/.dev
	GRID=full $(BIN)/pytest -q -n 2 tests/models/test_grid.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

calibration: $(VENV)/.core
	$(BIN)/python -m calibration $(ONLY)

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@

$(EXTRAS)/.ready: pyproject.toml
	$(PYTHON) -m venv $(EXTRAS)
	$(EXTRAS)/bin/python -m pip install -q --no-compile -e ".[copulae,lifelines,notebooks]" hypothesis pytest pytest-xdist
	touch $@
