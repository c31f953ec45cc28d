PYTHON ?= python3
BIN := .venv/bin
PEERS := .venv-peers/bin
DEMOS := trial circles states threat trauma
SOURCES := $(shell find bids_fc examples -type f -not -path '*/__pycache__/*')

.PHONY: install demo docs test test-fast lint bench validate full-size container-test slurm-test package-test lock

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

# rsHRF pins an older pybids, so the peers have an environment of their own.
.venv-peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	$(PEERS)/python -m pip install --quiet --requirement $<
	touch $@

demo: install
	$(BIN)/bids-fc-demo demo --study circles

# The manual as a site: open build/docs/index.html. A warning is an error.
docs: install $(DEMOS:%=build/gallery/%.log)
	$(BIN)/python -m sphinx --builder html --fresh-env --fail-on-warning --quiet \
		--conf-dir docs --doctree-dir build/doctrees . build/docs

# A demo of the gallery is run again only when the package or an example has changed.
build/gallery/%.log: $(SOURCES) | install
	mkdir -p $(@D)
	$(BIN)/bids-fc-demo $(@D) --study $* > $@.part 2>&1 || { cat $@.part; exit 1; }
	mv $@.part $@

test: install
	$(BIN)/python -m compileall -q bids_fc
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-fast: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

# ARGS names the parts to run; with --write, the tables in docs/ are brought up to date.
bench validate full-size: install .venv-peers/installed
	$(BIN)/python -m benchmarks $@ $(ARGS)

container-test slurm-test package-test: install
	PATH="$(CURDIR)/$(BIN):$$PATH" bash tests/deployment/$(@:-test=).sh

lock:
	rm -rf build/lock && $(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet . hatchling
	build/lock/bin/pip freeze --exclude bids-fc > requirements.lock
