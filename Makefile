PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench accuracy beyond_the_mean calibration changepoints families functional power real_series real_tables scales short_signals surfaces table1 test-lowest test-install

demo: $(VENV)/.with-base
	$(BIN)/python vignettes/demo.py

# One BLAS thread for each worker: more would fight over the cores.
test: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build -q -W --keep-going -b html docs docs/_build/html

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/speed.py

accuracy beyond_the_mean calibration changepoints families functional power real_series real_tables scales short_signals surfaces table1: $(VENV)/.with-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$@.py

# The suite against the lowest versions that pyproject.toml declares.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install -q -e ".[test]" $$($(PYTHON) .ci/lowest_versions.py)
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n auto --maxprocesses 4

test-install:
	PYTHON=$(PYTHON) bash .ci/check_install

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".$(if $(filter base,$*),,[$*])"
	touch $@
