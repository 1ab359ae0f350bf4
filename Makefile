PYTHON ?= python3
BIN := .venv/bin

# A file's tests stay on one worker, so that its fixtures are built once. The workers fill the
# cores, so BLAS gets one thread in each. WORKERS=0 runs the tests in one process.
WORKERS ?= auto
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 \
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --maxprocesses 8 --dist loadfile

.PHONY: run test test-slow test-plain-numba test-lowest test-examples lint docs check-wheel benchmark

run: .venv/.has-product
	$(BIN)/lifefolio run --estimate

test: .venv/.has-dev
	$(PYTEST)

test-slow: .venv/.has-dev
	$(PYTEST) -m slow

# The reference numbers again, with none of Numba's private parts.
test-plain-numba: .venv/.has-dev
	LIFEFOLIO_PLAIN_NUMBA=1 $(PYTEST) tests/core/kernels \
		tests/solver/test_reference.py tests/solver/test_closed_forms.py tests/solver/test_oracle.py \
		tests/simulate/test_panel.py tests/simulate/test_survey.py \
		tests/estimation/regression/test_program.py tests/estimation/earnings/test_sieve.py

test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/constraints.txt \
		--editable '.[dev]'
	$(subst $(BIN),build/lowest/bin,$(PYTEST))

test-examples: .venv/.has-dev
	$(PYTEST) -m examples

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs build/docs

check-wheel: .venv/.has-dev
	.ci/check-wheel $(BIN)/python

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
