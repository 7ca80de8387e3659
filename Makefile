PYTHON ?= python3
BIN := .venv/bin

NEWEST ?= 3.15
# Reading, the commands and batches, which depend most on other libraries.
QUICK := tests/data tests/cli/test_commands.py tests/cli/test_nothing_is_lost.py tests/studies/test_batch.py \
	tests/studies/test_cluster.py tests/result/test_older_formats.py
TOOLS := hypothesis pandas polars pytest trustme xlwt

.PHONY: demo gallery test test-slow test-oldest test-newest lint
demo: .venv/installed
	$(BIN)/fokkerfit fit examples/double-well.csv --drift "a*x - b*x^3" --out demo-fit --force
	@echo "The data were simulated with a = 1, b = 1 and sigma = 0.7. Open demo-fit/report.html for the figures."

gallery: .venv/installed-dev
	$(BIN)/python docs/gallery/make.py

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 -m slow

test-oldest:
	uv venv --quiet --clear --python 3.11 .venv-other
	uv pip install --quiet --python .venv-other --resolution lowest-direct --editable ".[anndata,dask,parquet]"
	uv pip install --quiet --python .venv-other $(TOOLS)
	.venv-other/bin/python -m pytest $(QUICK)

# Without anndata, whose h5py has no wheel for the newest Python.
test-newest:
	uv venv --quiet --clear --python $(NEWEST) .venv-other
	uv pip install --quiet --python .venv-other --editable ".[dask,parquet]" $(TOOLS)
	.venv-other/bin/python -m pytest $(QUICK)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fokkerfit needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv .venv
