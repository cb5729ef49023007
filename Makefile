PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# One test process per core, so each gets one thread.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest

.PHONY: run test docs reference figures lint test-quick test-slow test-cluster test-install test-ui

run: .venv/installed
	$(BIN)/risbeam sweep demo
	$(BIN)/risbeam report out=report

# Redraw what docs/results holds from its archive; nothing is trained.
figures: .venv/installed
	$(BIN)/risbeam report archive=docs/results/records.db out=build/report
	for file in docs/results/*.csv docs/results/*.png; do cp build/report/$${file##*/} $$file || exit; done

docs: .venv/installed-extras
	$(BIN)/mkdocs build

reference: .venv/installed
	$(BIN)/python docs/write_reference.py

# Side by side, since mypy uses one core.
test: .venv/installed-dev
	$(MAKE) --jobs 2 lint test-quick

test-quick: .venv/installed-dev
	$(PYTEST) --numprocesses auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs pdflatex with IEEEtran, and LLVM 19.
test-slow: .venv/installed-extras
	$(PYTEST) -m slow --numprocesses 2

# Needs PostgreSQL's programs; it starts its own servers, on loopback.
test-cluster: .venv/installed-dev
	$(PYTEST) -m cluster

# Needs Chromium on the PATH, or in $CHROMIUM.
test-ui: .venv/installed-dev
	$(PYTEST) -m ui

test-install: .venv/installed-dev
	bash .ci/check-install

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev,slurm,postgres]'
	touch $@ .venv/installed

.venv/installed-extras: .venv/installed-dev
	$(INSTALL) '.[docs,sionna]'
	touch $@
