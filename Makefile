# Each target sets up its own virtual environment. `make test PYTHON=python3.12` picks the Python.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml hatch_build.py vinci_jax/raw/compression/_lzw.c

# `BYTECODE=` leaves Python to compile only the modules that are used, when they are first used.
BYTECODE ?= --compile-bytecode
INSTALL = $(BIN)/uv pip install --quiet $(BYTECODE) --python $(BIN)/python
LOWEST ?= .venv-lowest
LOWEST_PYTHON ?= $(BIN)/python
# Each core has a process, so NumPy's own threads would only spin against them.
PYTEST = OPENBLAS_NUM_THREADS=1 $(1)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo lowest test lint docs site pictures bench a100

demo: $(VENV)/.installed
	$(BIN)/vinci-jax demo --realistic

# The demo and the tests of the kernels, at the lowest versions that pyproject.toml allows.
# Those libraries use names that their own, newer dependencies deprecate.
lowest: $(LOWEST)/.lowest
	rm -rf $(LOWEST)/demo
	$(LOWEST)/bin/vinci-jax demo --realistic $(LOWEST)/demo
	$(call PYTEST,$(LOWEST)) -W ignore::DeprecationWarning tests/reduction \
		tests/research/test_injection.py tests/research/test_arrays.py \
		tests/archive/test_metric_identity.py tests/archive/workers/test_failing.py

test: $(VENV)/.installed-test
	$(call PYTEST,$(VENV)) $(ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-test
	$(BIN)/python docs/generate.py
	$(MAKE) site

# A broken link or anchor is a warning, which -W makes an error.
site: $(VENV)/.installed-test
	$(BIN)/sphinx-build -q -W -E docs site
	@echo "The manual is in site/index.html"

# The tutorial's pictures and the notebooks' outputs. It needs Chromium.
pictures: $(VENV)/.installed-test
	$(BIN)/python -m docs.pictures

# fCWT needs Debian's libfftw3-single3.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.speed bench

# The CUDA libraries take 4 GB, so they get an environment of their own.
a100:
	$(MAKE) VENV=.venv-cuda .venv-cuda/.installed-cuda13
	.venv-cuda/bin/python -m benchmarks.a100 > a100.json

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "vinci-jax needs Python 3.11 or later: add PYTHON=python3.11 to the make command")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/uv
	$(INSTALL) --editable .
	@touch $@

# Made anew, since uv would keep an installed version that a lowered bound still allows.
$(LOWEST)/.lowest: $(BUILD_INPUTS) | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(LOWEST_PYTHON) $(LOWEST)
	$(BIN)/uv pip install --quiet $(BYTECODE) --python $(LOWEST)/bin/python --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python pytest pytest-xdist "pycwt>=0.5.0b0"
	@touch $@

$(VENV)/.installed-%: $(BUILD_INPUTS) | $(BIN)/uv
	$(INSTALL) --editable ".[$*]"
	@touch $@
