PYTHON ?= $(shell command -v python3.11 || command -v python3)
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed

.PHONY: all quick test lint bench docs publish

all: $(READY) ## every study at the paper's scale
	$(BIN)/pcls reproduce --cores $(CORES)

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

docs: $(READY)
	$(BIN)/python -m pcls_bench.engine.reference > docs/settings.md

publish: all ## make this machine's run the one that ships as "published"
	cp results/paper/summary.json src/pcls_bench/report/published.json

$(READY): requirements.lock pyproject.toml
	"$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
