PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test lint

install: $(INSTALLED)

# PyTorch goes first and alone, so that no other package picks a build of it.
$(INSTALLED): pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/glucast run

test: $(INSTALLED)
	$(BIN)/pytest

# mypy and import-linter need the five source folders laid out as the one package that they install as.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/package
	mkdir -p build/package
	cp -R glucast build/package/
	cp -R models tasks flows cli build/package/glucast/
	cd build/package && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache glucast
	cd build/package && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache
