PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test sweep lint docs figures bench coverage-studies

demo: .venv/.base
	$(BIN)/python examples/quickstart.py

test: .venv/.test
	$(BIN)/python -m pytest -n 2

DRAWS ?= 500
sweep: .venv/.test
	SWEEP_DRAWS=$(DRAWS) $(BIN)/python -m pytest -n 2 tests/sweep

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python -m sphinx -W --keep-going -E -q docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

figures: .venv/.plot
	$(BIN)/python docs/make_figures.py

bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks

coverage-studies: .venv/.base
	$(BIN)/python -m tests.validation

# PARKINSON=folder adds Table 4 of Mandel et al. ARGS=--full runs the papers' own sizes.
.PHONY: replicate
replicate: .venv/.base
	$(BIN)/python examples/replications/rennert_xie.py $(ARGS)
	$(BIN)/python examples/replications/mandel.py $(ARGS) $(if $(PARKINSON),--parkinson "$(PARKINSON)")
	$(BIN)/python examples/replications/vakulenko_lagun.py $(ARGS)
	$(BIN)/python examples/replications/huang_qin.py $(ARGS)
	$(BIN)/python examples/replications/qian.py $(ARGS)

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra in pyproject.toml.
.venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
