PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.installed
# Tested first, so that notebook 6 finds their nights in the cache and does not solve them at the same time.
FIRST := notebooks/04_mpc.ipynb notebooks/05_offline.ipynb

.PHONY: figures test lab docs lint benchmark notebooks install

figures: $(READY)  ## every figure and table of the paper, into figures/
	$(BIN)/pevlib reproduce --out figures

test: $(READY)  ## pytest, and nbval on every notebook, with an empty cache
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	XDG_CACHE_HOME=$$cache OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder \
		--nbval-lax --nbval-current-env $(FIRST) tests $(filter-out $(FIRST),$(sort $(wildcard notebooks/*.ipynb)))

lab: $(READY)
	$(BIN)/jupyter lab --ip=localhost --allow-root --FileContentsManager.preferred_dir=notebooks \
		--LabApp.default_url=/lab/tree/notebooks/00_index.ipynb \
		--ServerApp.contents_manager_class=pevlib.studies.lab_contents.Contents

docs: $(READY)  ## the manual as a site; open build/manual/index.html
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs --doctree-dir build/doctrees . build/manual

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(READY)  ## measures anew, and rewrites the figures in docs/performance.md and docs/proofs.md
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.pglib

notebooks: $(READY)  ## reruns the committed notebooks in place, with their pictures
	$(BIN)/python tools/refresh_notebooks.py

install: $(READY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q pevlib
	touch $@
