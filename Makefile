PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# Each process takes a run of neighbouring tests, which share their kernels, fixtures and solutions.
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal
TOOLS := build/tools
TOOLS_PIP := $(TOOLS)/venv/bin/python -m pip install --quiet --constraint constraints.txt
TOOLS_TEST := $(TOOLS)/venv/bin/python -m pytest -rfEx
OLDEST_GYMNASIUM := gymnasium==1.2.2
# The newest Python for which Numba, NumPy and SciPy all have wheels.
NEWEST_PYTHON := 3.15
NEWEST := $(TOOLS)/python$(NEWEST_PYTHON)

.PHONY: run check test test-tools test-newest lint docs

run: .venv/has-train
	$(BIN)/python train.py $(ARGS)

# The linters and the quick tests. tests/slow.txt lists the tests that are left out.
check: lint
	$(PYTEST) -m "not slow"

# One of the tests builds the site, as `make docs` does.
test: lint
	$(PYTEST)

# The manual as a site, at build/site/index.html. It is built afresh, so that every warning shows.
docs: .venv/has-dev
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

# Other people's libraries, the environment on the oldest Gymnasium, and RLlib's install.
test-tools: $(TOOLS)/has-tools $(TOOLS)/has-oldest-gymnasium test-newest
	$(TOOLS_TEST) tests/tools
	PYTHONPATH=$(CURDIR)/$(TOOLS)/oldest-gymnasium $(TOOLS_TEST) tests/env tests/agents/sb3
	$(TOOLS_PIP) --dry-run . "ray[rllib]>=2.61" $(OLDEST_GYMNASIUM)

# The quick tests on the newest Python and libraries. Torch is left out, since it lags behind.
test-newest: $(NEWEST)/bin/python
	$< -m pip install --quiet --upgrade --upgrade-strategy eager --editable . hypothesis pandas pytest
	$< -m pytest -p without_extras -m "not slow"

# mypy cannot follow the editable install's renaming of two folders, so it gets links.
lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/mypy
	ln -sfn ../../agents build/mypy/relay_agents
	ln -sfn ../../baselines build/mypy/relay_baselines
	MYPYPATH=build/mypy $(BIN)/mypy -p relay_env -p relay_baselines -p relay_agents -p relay_lab -m train

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-train: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[train]"
	touch $@

.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[train,cluster,docs,dev]"
	touch $@ .venv/has-train

$(TOOLS)/has-tools: pyproject.toml constraints.txt tests/tools/requirements.txt
	$(PYTHON) -m venv $(TOOLS)/venv
	$(TOOLS_PIP) --editable ".[train,dev]" --requirement tests/tools/requirements.txt
	touch $@

$(TOOLS)/has-oldest-gymnasium: Makefile | $(TOOLS)/has-tools
	$(TOOLS_PIP) --no-deps --upgrade --target $(TOOLS)/oldest-gymnasium $(OLDEST_GYMNASIUM)
	touch $@

$(NEWEST)/bin/python:
	python$(NEWEST_PYTHON) -m venv $(NEWEST) || micromamba create --quiet --yes --prefix $(CURDIR)/$(NEWEST) \
		--override-channels --channel conda-forge python=$(NEWEST_PYTHON) pip
