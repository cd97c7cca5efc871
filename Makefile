# Needs Python 3.11 or newer, git and make. Everything else is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= deploy/constraints.txt
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m uv pip install --quiet --python $(BIN)/python --compile-bytecode \
	--constraints $(CONSTRAINTS)
PIN := $(BIN)/python -m pytest --quiet --update-pins
# Git on Windows may check links out as plain files. Such a clone gets a copy installed, made anew each time.
MODE := $(if $(wildcard src/ephyslake/store/__init__.py),--editable,--reinstall-package ephyslake)

.PHONY: demo test test-oldest check tidy docs images update update-api validate bench bench-quick install install-dev install-bench browser

demo: install
	$(BIN)/ephyslake demo demo

test: install-dev browser
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

# The suite with each of our dependencies at its lower bound.
test-oldest: $(VENV)/ready
	$(BIN)/python -m uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --no-header \
		pyproject.toml > $(VENV)/oldest.txt
	$(MAKE) test VENV=$(VENV)/oldest CONSTRAINTS=$(VENV)/oldest.txt

check: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ephyslake
	$(BIN)/lint-imports

tidy:
	$(BIN)/ruff check --quiet --fix-only .
	$(BIN)/ruff format --quiet .
	$(BIN)/ruff check --quiet .

# Rewrites all that is generated or pinned. Released names are only ever added to, and a step's numbers are
# replaced only when its version has changed.
update: update-api
	$(PIN) tests/analyses/test_versions.py tests/front_door/test_docs.py::test_results_keep_their_released_names

# The part of `update` that runs no analysis, and takes seconds.
update-api: install-dev
	$(BIN)/python tools/make_stubs.py
	$(BIN)/python docs/make_reference.py
	$(PIN) tests/front_door/test_promises.py::test_the_public_surface_is_the_pinned_one

docs: install-dev
	$(BIN)/python -m mkdocs build
	@echo "The site is in site/. To read and search it: $(BIN)/mkdocs serve"

# Draws the guides' pictures again, with the guides' own commands.
images: install-dev
	$(PIN) tests/front_door/test_guides.py

validate: install-dev
	$(BIN)/python -m pytest -m validate -s $(ARGS)

bench: install-bench browser
	$(BIN)/python benchmarks/run_all.py $(ARGS)

bench-quick: install-bench browser
	$(BIN)/python benchmarks/run_all.py --quick $(ARGS)

install-bench: install-dev
	$(INSTALL) $(MODE) '.[dev,bench]'

install install-dev: $(VENV)/ready
	$(INSTALL) $(MODE) '.[$(if $(filter install-dev,$@),dev,formats)]'
	$(BIN)/python -m compileall -q src store analyses flows dashboards

$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt uv
	touch $@

browser: install-dev
	$(BIN)/python tests/support/install_browser.py
