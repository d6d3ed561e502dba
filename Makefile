PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint

run: .venv/has-train
	$(BIN)/python train.py $(ARGS)

test: lint
	$(BIN)/python -m pytest --numprocesses 2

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
	$(INSTALL) ".[train,cluster,dev]"
	touch $@ .venv/has-train
