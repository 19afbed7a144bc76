PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
PACKAGES := eisbench estimators instruments scenarios virtualcell

.PHONY: demo test studies test-windows test-lowest lint docs pictures benchmarks

demo: .venv/installed
	$(BIN)/eisbench run operando-charge

test: .venv/installed-dev
	$(PYTEST) -m 'not study'

studies: .venv/installed-dev
	$(PYTEST) -m study

test-windows: .venv/installed-dev
	.ci/windows

test-lowest: .venv/installed-dev
	.ci/lowest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

pictures: .venv/installed-dev
	$(BIN)/python -m docs.making

benchmarks: .venv/installed-peers
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@
