PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo quick test lint docs orbit-test lowest benchmark benchmark-long slurm baselines reference

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Without extras and pins, some of which have no wheels for Windows or Intel Macs.
$(VENV)/.plain: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --prefer-binary --editable .
	touch $@

demo: $(VENV)/.plain
	$(BIN)/lisaranging run demo --force

# The estimators, their sigmas, the scenario files and the released interface.
QUICK := tests/test_interface.py tests/scenarios tests/fusion/numerics tests/fusion/stages tests/fusion/adjustment/test_trust.py \
	tests/fusion/adjustment/model tests/fusion/adjustment/testing tests/fusion/adjustment/summaries \
	tests/fusion/treatment/test_unwrapping.py tests/fusion/reduction/test_kalman.py tests/fusion/crosschecks/test_integer_probabilities.py \
	tests/fusion/integrity/noise/test_spectrum.py tests/fusion/integrity/test_unmodelled_errors.py tests/fusion/timing/test_resampling.py \
	tests/validation/metrics/test_spectra.py tests/validation/regression/test_comparison.py tests/lisaranging/store/test_formats.py

quick: $(VENV)/.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK)

test: $(VENV)/.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

orbit-test: $(VENV)/.installed
	$(BIN)/pytest tests/sim/test_orbits.py tests/fusion/l1/test_time_origins.py tests/fusion/l1/test_mojito.py

# The lower bounds of pyproject.toml: all together, and then beside the newest numpy, numba and click.
LOWEST := .venv-lowest
LOWEST_TESTS := tests/test_interface.py tests/scenarios tests/sim/test_orbits.py tests/fusion/stages tests/reports \
	tests/lisaranging/cli/test_cli.py tests/lisaranging/store/test_formats.py

lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([A-Za-z0-9._-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/bounds.txt --editable . build hypothesis pytest 'setuptools>=77'
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)
	$(LOWEST)/bin/pip install --quiet --upgrade numpy numba click
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)

benchmark: $(VENV)/.installed
	$(BIN)/pytest tests/benchmarks -m 'not long' --benchmark-columns=min,median,rounds

benchmark-long: $(VENV)/.installed
	$(BIN)/pytest tests/benchmarks -m long --benchmark-columns=min,median,rounds

slurm: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[cluster]'
	tests/slurm/with-slurm $(abspath $(BIN))/pytest tests/slurm

baselines: $(VENV)/.installed
	$(BIN)/python -m tests.baselines

reference: $(VENV)/.installed
	$(BIN)/python -m tests.reference_pages
