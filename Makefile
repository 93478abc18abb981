# Every target creates the environment first. Pass options as in: make run ARGS="--wind my.csv"
PYTHON ?= python3
CONFIG ?= configs/case_study.yaml
ARGS ?=

BIN := .venv/bin
ENV := .venv/.installed
STAGES := fit-wind build-trees train-sddp validate plot

.PHONY: run env test lint format bench $(STAGES)

run: $(ENV)
	$(BIN)/derscen run-all $(CONFIG) $(ARGS)

$(STAGES): $(ENV)
	$(BIN)/derscen $@ $(CONFIG) $(ARGS)

env: $(ENV)

$(ENV): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

test: $(ENV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(ENV)
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

bench: $(ENV)
	$(BIN)/python -m benchmarks $(ARGS)
