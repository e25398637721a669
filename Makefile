# Every target sets up .venv first.
PYTHON ?= python3
HOST ?= 127.0.0.1
PORT ?= 8000
CASES ?= 20000
TRADES ?= 3000
GREEK_TRADES ?= 100
SEED ?= 1
RELEASE := bdd967b

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c constraints.txt
BUILD_INPUTS := pyproject.toml setup.py constraints.txt $(wildcard pricing/compute/kernels/*.h cpu_fallback/native/*)
HAS_DRIVER := $(shell nvidia-smi -L >/dev/null 2>&1 && echo yes)
SERVE_EXTRA := $(if $(HAS_DRIVER),gpu,cpu)
# The install leaves bytecode to the first import. Without it, each new process would lose seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve test quick-tests browser lint bench pairs load fuzz papers audit audit-ordinary audit-greeks kernels

serve: .venv/installed-$(SERVE_EXTRA)
	$(BIN)/pathprice serve --host $(HOST) --port $(PORT)

test: browser
	@$(MAKE) --no-print-directory -j2 lint quick-tests

quick-tests: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -rs -n auto --maxprocesses 4

# The page's tests use the system's Chromium, or else Playwright's own. Without one they are skipped.
browser: .venv/installed-dev
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
		|| timeout 120 $(BIN)/playwright install chromium \
		|| echo "No browser could be fetched. Install Chromium, or the page's tests are skipped."

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: .venv/installed-dev .venv/financepy/installed .venv/release/installed
	$(BIN)/python -m benchmarks $(ONLY)

pairs: .venv/installed-dev
	$(BIN)/python -m benchmarks.pairs $(ONLY)

load: .venv/installed-dev
	ulimit -n 8192 && $(BIN)/python -m benchmarks.load

fuzz: .venv/installed-dev
	$(BIN)/pytest -q -n 2 tests/service/http/test_fuzz.py --hypothesis-profile long

papers: .venv/installed-dev
	$(BIN)/python -m benchmarks.papers

audit: .venv/installed-dev
	$(BIN)/python -m tests.audit $(CASES) "$(ONLY)"
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m long

audit-ordinary: .venv/installed-dev
	$(BIN)/python -m tests.audit.ordinary $(TRADES) "$(ONLY)" $(SEED)

audit-greeks: .venv/installed-dev
	$(BIN)/python -m tests.audit.greeks $(GREEK_TRADES) "$(ONLY)" $(SEED)

kernels: .venv/installed-dev
	$(BIN)/python -m tests.gpu_engines.report

.venv/installed-cpu: EXTRAS := [arrow]
.venv/installed-gpu: EXTRAS := [arrow,gpu]
.venv/installed-dev: EXTRAS := [dev$(if $(HAS_DRIVER),$(shell echo ,gpu))]
.venv/installed-%: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Installing into .venv and compiling the CPU extension; this takes a minute or two."
	$(INSTALL) -e ".$(EXTRAS)"
	@touch $@ .venv/installed-cpu

.venv/financepy/installed: benchmarks/financepy.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

.venv/release/installed: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	git archive --prefix=source/ $(RELEASE) | tar -x -C $(@D)
	cd $(@D)/source && ../bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt .
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
