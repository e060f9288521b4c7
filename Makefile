# Each target sets up .venv first. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
NPM := $(shell command -v npm)
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt

.PHONY: demo quick test lint format api bench constraints clean

demo: .venv/.run
	$(BIN)/hailgrid demo --out runs/demo $(ARGS)

# The tests of tests/quick.txt that need no broker or browser.
quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not kafka and not browser" $$(grep '^tests' tests/quick.txt) $(ARGS)

# Without Node.js, the tests that need axe-core are skipped. Three processes keep two cores busy while tests wait.
test: .venv/.dev $(if $(NPM),node_modules/.installed)
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

format: .venv/.dev node_modules/.installed
	$(BIN)/ruff format .
	npm run --silent format

# Writes docs/reference from the source.
api: .venv/.dev
	$(BIN)/python -m tests.public.reference

bench: .venv/.dev
	$(BIN)/hailgrid bench $(ARGS)

# Pins the newest versions that pyproject.toml allows.
constraints: .venv/.dev
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --extra dev --no-header \
		--no-annotate --output-file constraints.txt pyproject.toml

# Also drops the compiled kernels.
clean:
	find dispatch streams map replay service ops benchmarks tests -name __pycache__ -prune -exec rm -r {} +

node_modules/.installed: package.json
	$(if $(NPM),,$(error Checking the pages' JavaScript and CSS needs Node.js 18 or later, with npm, and npm is not on PATH))
	npm install --loglevel error
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Hailgrid needs Python 3.11 or later; set PYTHON.")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Hailgrid into .venv, once."
	$(INSTALL) --editable '.[service]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Hailgrid and its test tools into .venv, once."
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.run
