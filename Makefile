# Each target sets up what it needs: a virtual environment, the dependencies and the build.
PYTHON ?= python3
VENV ?= .venv
NAME ?= linear
BIN = $(VENV)/bin
# The build and the linters call other tools of the environment by name.
export PATH := $(abspath $(BIN)):$(PATH)
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find src tools -type f -not -path '*/__pycache__/*')

.PHONY: demo test test-lowest test-aarch64 test-wheel lint docs sanitize bench

demo: $(VENV)/.built  ## Fit real data beside scikit-learn.
	@$(BIN)/python examples/quickstart.py

test: $(VENV)/.built $(VENV)/.extra-test  ## Run the tests, the docs' samples and the examples.
	$(BIN)/python -m pytest -q -n auto --dist worksteal $(ARGS)

test-lowest:  ## Run the tests on the oldest dependencies that pyproject.toml allows.
	$(MAKE) test VENV=build/lowest PINS=--lowest

test-aarch64:  ## Build for ARM, and run a broad part of the tests under emulation.
	PYTHON=$(PYTHON) tools/aarch64.sh $(ARGS)

test-wheel:  ## Build a portable Linux wheel, and run the README's example from it.
	PYTHON=$(PYTHON) tools/wheel.sh

lint: $(VENV)/.built $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/_core
	$(BIN)/mypy

docs: $(VENV)/.built $(VENV)/.extra-docs  ## Build the manual into docs/_build.
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

sanitize:  ## Run the tests on a build with bounds checks and the address and undefined sanitizers.
	PYTHON=$(PYTHON) tools/sanitize.sh $(ARGS)

bench: $(VENV)/.built $(VENV)/.extra-test $(VENV)/.extra-bench  ## For example: make bench NAME=linear
	$(BIN)/python -m bench.$(NAME) $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python tools/requirements.py build $* $(PINS) > $@.txt
	$(BIN)/python -m pip install -q --no-compile -r $@.txt
	touch $@

.PRECIOUS: $(VENV)/.extra-%

$(VENV)/.built: $(SOURCES) $(VENV)/.extra-build
	$(BIN)/python tools/build.py $(VENV)/build
	touch $@
