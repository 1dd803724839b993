# Each target makes its own virtual environment. To use another Python:
#   make test PYTHON=python3.12 VENV=.venv-3.12
PYTHON ?= python3
VENV ?= .venv
NOTEBOOKS ?= notebooks/*.ipynb
INSTALL = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST = $(VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow laws test-samplers test-lowest lint docs reference pictures notebooks installs

demo: $(VENV)/.with-base
	$(VENV)/bin/bayesrisk demo

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.with-test
	$(PYTEST) -m "slow and not exhaustive" $(TESTS)

laws: $(VENV)/.with-test
	$(PYTEST) tests/test_laws.py

# JAX slows every import of ArviZ, so CI does this last.
test-samplers: $(VENV)/.with-samplers
	$(PYTEST) -m slow tests/explicit -k "numpyro or nutpie"

test-lowest:
	PYTHON=$(PYTHON) bash .ci/lowest

lint: $(VENV)/.with-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

docs: $(VENV)/.with-docs
	$(VENV)/bin/mkdocs build --strict

reference: $(VENV)/.with-base
	$(VENV)/bin/python docs/reference.py

pictures: $(VENV)/.with-base
	$(VENV)/bin/python docs/pages.py

notebooks: $(VENV)/.with-docs
	BAYESRISK_SMALL=1 PATH="$(abspath $(VENV))/bin:$$PATH" jupyter execute $(NOTEBOOKS)

installs:
	PYTHON=$(PYTHON) bash .ci/installs

$(VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("bayesrisk needs Python 3.11 or later: run make with PYTHON=python3.11 or the like.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-base: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(INSTALL) .
	touch $@

$(VENV)/.with-%: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(INSTALL) '.[$*]'
	touch $@
