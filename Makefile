PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --nbval --nbval-current-env -n 2 --dist loadscope

.PHONY: figures test test-all lint lab notebooks benchmarks browser-test

figures: $(VENV)/.notebooks
	$(BIN)/reserving reproduce --out figures
	$(BIN)/reserving reproduce --out figures/as_published 02 04 -p as_published true

test: $(VENV)/.test
	$(PYTEST)

test-all: $(VENV)/.test
	$(PYTEST) -m "not browser"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: $(VENV)/.lab
	PATH="$(abspath $(BIN)):$$PATH" jupyter lab notebooks

# Refreshes the outputs that nbval compares with.
notebooks: $(VENV)/.lab
	PATH="$(abspath $(BIN)):$$PATH" jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

benchmarks: $(VENV)/.benchmarks
	for name in accuracy start_up paths pde behaviour portfolio against_lifelib explorer; do $(BIN)/python benchmarks/$$name.py || exit 1; done

browser-test: $(VENV)/.test $(VENV)/.lab $(VENV)/.browser
	$(BIN)/python -m pytest -m browser tests/test_browser.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml that has been installed.
$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[notebooks,$*]"
	@touch $@
