PYTHON ?= python3
VENV ?= .venv
# Most of an install is spent on bytecode that Python would write by itself, if it is ever needed.
INSTALL = $(VENV)/bin/pip install --quiet --constraint constraints.txt \
	$(if $(PYTHONDONTWRITEBYTECODE),,--no-compile)

.PHONY: demo test lint install

demo: $(VENV)/.installed
	$(VENV)/bin/tailcast demo

test: $(VENV)/.installed-test
	$(VENV)/bin/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

install: $(VENV)/.installed

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tailcast needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@echo "Installing Tailcast into $(VENV); this takes a minute or two, once."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(VENV)/bin/pip
	$(INSTALL) --editable '.[$*]'
	@touch $@ $(VENV)/.installed
