# Every target first installs what it needs. Pass options as in: make run ARGS="--wind my.csv"
PYTHON ?= python3
CONFIG ?= configs/case_study.yaml
ARGS ?=

BIN := .venv/bin
RUN_ENV := .venv/.runs
ENV := .venv/.installed
LOWEST ?= .venv-lowest
HA_PYTHON ?= python3.12
HA_ENV := .venv-home-assistant
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
STAGES := fit-wind build-trees train-sddp validate plot

.PHONY: run env test test-slow test-lowest test-home-assistant fuzz lint docs reference format bench $(STAGES)

run: $(RUN_ENV)
	$(BIN)/derscen run-all $(CONFIG) $(ARGS)

$(STAGES): $(RUN_ENV)
	$(BIN)/derscen $@ $(CONFIG) $(ARGS)

env: $(ENV)

# derscen and its own libraries. Python compiles the few modules that a run imports, so pip need not.
$(RUN_ENV): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable .
	touch $@

# The tools for tests, linting and the manual as well.
$(ENV): $(RUN_ENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 derscen .venv/lib
	touch $@

test: $(ENV)
	$(BIN)/$(PYTEST) -m "not slow" $(ARGS)

# The rest: the manual's tutorials and how-to pages, killed runs, worker processes and Dask.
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

reference: $(ENV)
	$(BIN)/python docs/tools/reference.py
	$(BIN)/python docs/tools/diagrams.py

format: $(ENV)
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

bench: $(ENV)
	$(BIN)/python -m benchmarks $(ARGS)
