PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-torch test-oldest lint docs

demo: .venv/.base
	$(BIN)/python -m geomstats_ccm

test: .venv/.dev
	$(BIN)/python -m pytest -q -n 2

# The tests that need PyTorch, as input and as geomstats' backend.
test-torch: .venv-torch/.done
	.venv-torch/bin/python -c 'import torch'
	.venv-torch/bin/python -m pytest -q -k torch

# All tests, at the lowest versions that pyproject.toml allows. These need Python 3.11 or 3.12.
test-oldest: .venv-oldest/.done
	.venv-oldest/bin/python -m pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python docs/docstrings.py

# The site, in build/html. Any warning or broken link fails it.
docs: .venv/.dev
	rm -rf build/html docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --conf-dir docs . build/html

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.base

.venv-torch/.done: pyproject.toml
	$(PYTHON) -m venv .venv-torch
	.venv-torch/bin/python -m pip install --quiet --editable '.[test]' 'torch==2.13.0'
	touch $@

.venv-oldest/.done: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --editable '.[test]' -c .venv-oldest/constraints.txt
	touch $@
