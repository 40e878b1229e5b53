PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --editable
# The processes of `make test` and `make evidence`. Speed is measured one module at a time.
JOBS ?= 2
# The interpreters that `make package-check` installs on: names or paths.
PYTHONS ?= python3.11 python3.13

.PHONY: demo test lint evidence bench dist package-check

demo: .venv/.installed
	$(BIN)/streamq buffer examples/tbf_backlog.csv.gz --drain-rate 125000 \
		--limit 30000 --probability 1e-4 --report report.html

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses $(JOBS) --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy --strict streamq adapters

evidence: .venv/.installed-bench
	$(BIN)/python -m benchmarks evidence $(ONLY) --jobs $(JOBS)

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks speed $(ONLY)

dist: .venv/.installed-dev
	$(BIN)/python -m build

package-check: .venv/.installed-dev
	PYTHONS="$(PYTHONS)" $(BIN)/pytest -v tests/project/package_check.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev,spark]'
	touch $@ .venv/.installed

.venv/.installed-bench: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev,spark,bench]'
	touch $@ .venv/.installed .venv/.installed-dev
