PYTHON ?= python3
BIN := .venv/bin
PINNED := --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow lint bench studies reference

demo: .venv/installed
	$(BIN)/epiplan run

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m "not slow and not study"

# Long statistical, cluster, browser and packaging checks. The browser's need Chromium on the PATH.
test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers get an environment of their own. For one part: make bench ARGS="--only solvers"
bench: .venv-bench/installed
	.venv-bench/bin/python -u -m benchmarks $(ARGS)

# The long studies behind the docs. For one: make studies ARGS="--only tune-towns"
studies: .venv/installed-dev
	$(BIN)/python -u -m benchmarks.studies $(ARGS)
	$(if $(ARGS),,$(BIN)/pytest -n auto -m study)

# Rewrite the tables of keys in docs/scenarios.md from the code.
reference: .venv/installed-dev
	$(BIN)/python -m tests.scenario_reference

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install $(PINNED) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install $(PINNED) --editable ".[cluster,dashboard,dev]"
	touch $@

.venv-bench/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install $(PINNED) --editable ".[bench]"
	touch $@
