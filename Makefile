PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/pip install --quiet --constraint constraints.txt
# uv does not read pip's settings, so it is told of a mirror that pip uses.
MIRROR = $(or $(PIP_INDEX_URL),$(shell $(VENV)/bin/pip config get global.index-url 2>/dev/null))
UV = $(if $(MIRROR),UV_DEFAULT_INDEX="$${UV_DEFAULT_INDEX:-$(MIRROR)}") PATH="$$PATH:$(VENV)/bin" \
	uv pip install --quiet --python $(VENV)/bin/python --constraint constraints.txt
install_editable = { command -v uv >/dev/null || $(PIP) uv; } && $(UV) --editable $(1) || { \
	echo "uv could not install Tailcast, so pip will try. That takes a minute or two." >&2; \
	$(PIP) --no-compile --editable $(1); }

# Neither installer compiles bytecode, so Python must keep that of the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-all lint install

demo: $(VENV)/.installed
	$(VENV)/bin/tailcast demo

# The allocators keep what is freed, since the tests would take it from the system again at once.
KEEP_MEMORY = MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=32000000 \
	_RJEM_MALLOC_CONF=dirty_decay_ms:10000,muzzy_decay_ms:10000

# The tests open the catalog with these clients too.
OLDER_DUCKDB = $(VENV)/older-duckdb/1.2.2 $(VENV)/older-duckdb/1.5.5

# Three workers keep two cores busy, since the tests of servers wait. By default the files
# with the fewest tests run last, and here those are the slowest.
test: CHOSEN = -m "not slow"
test-slow: CHOSEN = -m slow
test test-slow test-all: $(VENV)/.installed-test $(OLDER_DUCKDB)
	$(KEEP_MEMORY) OPENBLAS_NUM_THREADS=1 $(VENV)/bin/pytest -n 3 --dist loadfile \
		--no-loadscope-reorder $(CHOSEN)

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	npx --yes @biomejs/biome@2.6.12 ci --error-on-warnings
	$(VENV)/bin/mypy

install: $(VENV)/.installed

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tailcast needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@echo "Installing Tailcast into $(VENV), once."
	@$(call install_editable,.)
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@$(call install_editable,'.[$*]')
	@touch $@ $(VENV)/.installed

$(VENV)/older-duckdb/%: | $(VENV)/bin/pip
	@$(VENV)/bin/pip install --quiet --no-warn-conflicts --only-binary :all: --target $@ duckdb==$* || \
		echo "DuckDB $* could not be installed, so the tests go without it." >&2
