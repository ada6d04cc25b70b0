PYTHON ?= $(shell command -v python3.11 || command -v python3)
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed
DOCS_READY := .venv/.installed-docs

# Few of the installed modules are ever imported, so Python compiles those, and pip none.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: all paper quick test lint bench docs site publish

all: $(READY) ## every study at the paper's scale
	$(BIN)/pcls reproduce --cores $(CORES)

paper: $(READY) ## the paper's eight figures and Table I alone
	$(BIN)/pcls reproduce paper --cores $(CORES)

quick: $(READY) ## the same workflow, small
	$(BIN)/pcls reproduce --quick --cores $(CORES)

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow/rules

bench: $(READY) ## speed ratios, side by side on one thread
	$(BIN)/pytest tests/benchmarks --benchmark-enable --benchmark-max-time=2 \
		--benchmark-columns=min,median,rounds --benchmark-name=short

docs: $(READY) ## regenerate docs/settings.md and figures/rulegraph.png, then render the manual
	$(BIN)/python -m pcls_bench.workflow.settings_page > docs/settings.md
	$(BIN)/python docs/rulegraph.py
	$(MAKE) site

site: $(DOCS_READY) ## render the manual as it is, into docs/_build/html; any warning fails
	rm -rf docs/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build/html

publish: all ## put this run into the README, docs/verdicts.md and the shipped summary
	$(BIN)/python -m pcls_bench.report.publish

$(READY): requirements.lock pyproject.toml
	"$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(DOCS_READY): docs/requirements.lock $(READY)
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --requirement docs/requirements.lock
	touch $@
