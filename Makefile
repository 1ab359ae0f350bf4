PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow lint benchmark

run: .venv/.has-product
	$(BIN)/lifefolio run --estimate

test: .venv/.has-dev
	$(BIN)/python -m pytest

test-slow: .venv/.has-dev
	$(BIN)/python -m pytest -m slow

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.has-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
