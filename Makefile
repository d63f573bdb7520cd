PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PRECOMPILE ?= $(BIN)/python -m compileall -qq -j0 -x '/tests?/' .venv/lib || true
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: install demo test test-all benchmark lint dist

install: $(INSTALLED)

# PyTorch goes first and alone, so that no other package picks a build of it. Bytecode is compiled
# afterwards on every core, where pip would use one. A few files are for a newer Python, and fail.
# Last, the links to any source files that have moved are removed.
$(INSTALLED): pyproject.toml core/requirements.txt requirements-pipeline.txt constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q glucast models tasks flows
	$(PRECOMPILE)
	find -L .glucast/sources -type l -exec rm {} +
	touch $@

demo: $(INSTALLED)
	$(BIN)/glucast run --workdir demo

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-all: $(INSTALLED)
	$(PYTEST)

# The peers get an environment of their own, so that they never become glucast's dependencies.
benchmark: $(INSTALLED) .peers/installed
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/run.py --study "$(STUDY)" --cohort "$(COHORT)" $(PARTS)

.peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .peers
	.peers/bin/pip install --quiet --requirement benchmarks/peers.txt
	touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy glucast
	$(BIN)/lint-imports --no-cache

# Setuptools would carry files that have since been deleted from an earlier build into the wheels.
dist:
	rm -rf dist build core/build
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir dist . ./core
