PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test benchmark lint

install: $(INSTALLED)

# PyTorch goes first and alone, so that no other package picks a build of it.
$(INSTALLED): pyproject.toml setup.py constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q glucast models tasks inference flows cli
	find -L .glucast/sources -type l -exec rm {} +
	touch $@

demo: $(INSTALLED)
	$(BIN)/glucast run --workdir demo

test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The peers get an environment of their own, so that they never become glucast's dependencies.
benchmark: $(INSTALLED) .peers/installed
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/run.py --study "$(STUDY)" --cohort "$(COHORT)" $(PARTS)

.peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .peers
	.peers/bin/pip install --quiet --requirement benchmarks/peers.txt
	touch $@

# mypy and import-linter need the six source folders laid out as the one package that they install as.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/package
	mkdir -p build/package
	cp -R glucast build/package/
	cp -R models tasks inference flows cli build/package/glucast/
	cd build/package && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache glucast
	cd build/package && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache
