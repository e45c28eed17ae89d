PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench coverage-studies

demo: .venv/.base
	$(BIN)/python examples/quickstart.py

test: .venv/.test
	$(BIN)/python -m pytest -n 2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.base
	$(BIN)/python -m tests.benchmarks.scaling

coverage-studies: .venv/.base
	$(BIN)/python -m tests.validation

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra in pyproject.toml.
.venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
