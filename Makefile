# Every target creates the environment first. Pass options as in: make run ARGS="--wind my.csv"
PYTHON ?= python3
CONFIG ?= configs/case_study.yaml
ARGS ?=

BIN := .venv/bin
ENV := .venv/.installed
LOWEST ?= .venv-lowest
HA_PYTHON ?= python3.12
HA_ENV := .venv-home-assistant
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
STAGES := fit-wind build-trees train-sddp validate plot

.PHONY: run env test test-slow test-lowest test-home-assistant fuzz lint docs format bench $(STAGES)

run: $(ENV)
	$(BIN)/derscen run-all $(CONFIG) $(ARGS)

$(STAGES): $(ENV)
	$(BIN)/derscen $@ $(CONFIG) $(ARGS)

env: $(ENV)

$(ENV): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q derscen
	touch $@

test: $(ENV)
	$(BIN)/$(PYTEST) -m "not slow" $(ARGS)

# The rest: whole tutorials, killed runs, worker processes and Dask.
test-slow: $(ENV)
	$(BIN)/$(PYTEST) -m slow $(ARGS)

# The tests again, with each library at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/$(PYTEST) $(ARGS)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '[a-z][-a-z0-9]*>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	touch $@

# The recipe in docs/examples, in real Home Assistant, which pins its own Python and libraries.
test-home-assistant: $(ENV) $(HA_ENV)/.installed
	$(HA_ENV)/bin/python tests/home_assistant/run.py $(BIN)/derscen

$(HA_ENV)/.installed: tests/home_assistant/requirements.txt
	$(HA_PYTHON) -m venv --clear $(HA_ENV)
	$(HA_ENV)/bin/python -m pip install --quiet --requirement $<
	touch $@

# Thousands of damaged files. `make test` runs the first few.
fuzz: $(ENV)
	$(BIN)/python tests/support/fuzz.py $(ARGS)

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(ENV)
	$(BIN)/mkdocs build

format: $(ENV)
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

bench: $(ENV)
	$(BIN)/python -m benchmarks $(ARGS)
