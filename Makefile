PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DATA ?=
ADELIE_PYTHON ?= $(VENV)/adelie/bin/python

.PHONY: demo test test-sklearn lint docs gallery check-install papers bench bench-more

demo: $(VENV)/.base
	$(BIN)/l1core demo

test: $(VENV)/.test
	$(BIN)/l1core compile
	L1CORE_INTERPRET=0 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

SKLEARN_TESTS := $(addprefix sklearn.linear_model.tests.test_,coordinate_descent sparse_coordinate_descent)

test-sklearn: $(VENV)/.test
	PYTHONPATH=tests/upstream $(BIN)/pytest -q --tb=line -c /dev/null -p no:cacheprovider -p swap --pyargs $(SKLEARN_TESTS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

gallery: $(VENV)/.test
	cd docs/gallery && for script in *.py; do $(abspath $(BIN))/python $$script $(abspath $(DATA))/colon-cancer || exit; done

check-install:
	PYTHON=$(PYTHON) bash .ci/check-install

papers: $(VENV)/.bench
	$(BIN)/python -m benchmarks.papers $(DATA)

bench: $(VENV)/.bench $(ADELIE_PYTHON)
	ADELIE_PYTHON=$(ADELIE_PYTHON) $(BIN)/python -m benchmarks.race $(DATA)

bench-more: $(VENV)/.bench
	$(BIN)/python -m benchmarks.everyday
	$(BIN)/python -m benchmarks.namesakes
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.structures
	$(BIN)/python -m benchmarks.cv_glmnet
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.table_fit
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.cluster_tall

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "l1core needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# adelie pins an old NumPy, so it has an environment of its own.
$(VENV)/adelie/bin/python: | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/adelie
	$@ -m pip install --quiet adelie PyWavelets

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
