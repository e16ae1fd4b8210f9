# Every target sets up what it needs in .venv, with the versions in requirements.lock.

VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

# The tests start hundreds of processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help run install test test-redis test-clients test-browser test-firefox test-cvxpy test-dsp test-lowest wheels
.PHONY: test-examples lint fuzz faults bench gallery bench-real bench-wide bench-service openapi clients lock

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' Makefile

run: install ## Serve on http://127.0.0.1:8000; ARGS="--port 8080" passes flags
	@exec $(BIN)/saddled serve $(ARGS)

install: $(VENV)/.has-run ## Install the saddled command in .venv/bin

test: $(VENV)/.has-test ## Run the tests; ARGS goes to pytest
	$(PYTEST) $(PARALLEL) $(ARGS)

test-redis: $(VENV)/.has-test ## Run the service's tests against the redis-server on PATH
	TEST_REDIS_SERVER=redis-server $(PYTEST) $(PARALLEL) tests/service $(ARGS)

test-clients: $(VENV)/.has-test ## Test generated clients; needs Node, Go, a JDK and the Jackson of Debian
	$(PYTEST) tests/clients $(ARGS)

test-browser: $(VENV)/.has-test $(VENV)/.has-check ## Test the page; needs Chromium
	$(PYTEST) tests/browser $(ARGS)

test-examples: $(VENV)/.has-test $(VENV)/.has-examples ## Test oracles that JAX and a local Dask cluster answer
	$(PYTEST) tests/examples tests/solvers/blackbox -k "examples or cluster or jax" $(ARGS)

test-cvxpy: $(VENV)/.has-test ## Solve the problems of CVXPY's own tests; ARGS=--failed takes only the last failures
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.bridge.suite $(ARGS)

# The locked Playwright opens each tab with a command that Firefox ESR lacks, so an earlier one is put in front of it.
test-firefox: $(VENV)/.has-test ## Test the page in Firefox
	test -d .venv-firefox || $(INSTALL) --target .venv-firefox playwright==1.63.0
	PYTHONPATH=.venv-firefox TEST_BROWSER=firefox $(PYTEST) tests/browser $(ARGS)

test-dsp: ## Compare with DSP, in an environment of its own, since it needs CVXPY 1.7.5
	@$(MAKE) --no-print-directory VENV=.venv-dsp install
	.venv-dsp/bin/python -m pip install --quiet dsp-cvxpy==0.4.2 cvxpy==1.7.5 pytest pytest-timeout psutil cloudpickle
	.venv-dsp/bin/python -m pytest tests/bridge/test_*.py tests/bridge/dsp_atoms.py $(ARGS)
	.venv-dsp/bin/python -m pip download --quiet --no-deps --no-binary dsp-cvxpy dsp-cvxpy==0.4.2 --dest .venv-dsp
	tar -xzf .venv-dsp/dsp_cvxpy-0.4.2.tar.gz -C .venv-dsp
	.venv-dsp/bin/python -m tests.bridge.suite --dsp .venv-dsp/dsp_cvxpy-0.4.2/tests

# Each version of Pydantic spells the same schema in its own way, so the committed one is not compared.
test-lowest: ## Run the tests on the lowest versions that pyproject.toml allows, in an environment of their own
	@$(MAKE) --no-print-directory VENV=.venv-lowest .venv-lowest/.has-pip
	sed -n '/^dependencies/,/^]/s/^ *"\([^>"]*\)>=\([^,;"]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/lowest.txt --editable '.[test]'
	$(subst $(BIN),.venv-lowest/bin,$(PYTEST)) $(PARALLEL) \
		--deselect tests/service/test_schema.py::test_the_committed_schema_is_the_one_that_is_served $(ARGS)

wheels: $(VENV)/.has-pip ## Check that wheels alone install saddled on Windows, macOS and Linux
	$(INSTALL) uv
	for system in x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin aarch64-unknown-linux-gnu; do \
		for python in 3.11 3.13; do \
			$(BIN)/uv pip compile --quiet pyproject.toml --only-binary :all: --prerelease disallow \
				--python-platform $$system --python-version $$python >/dev/null || exit; \
		done; \
	done

lint: $(VENV)/.has-check ## Run ruff, mypy, import-linter and hadolint
	$(BIN)/ruff check .
	@rm -rf build/tree/saddled && mkdir -p build/tree/saddled
	@cd build/tree/saddled && ln -s $(addprefix ../../../,$(wildcard saddled/*) app worker solvers) .
	cd build/tree && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml
	cd build/tree && $(abspath $(BIN))/lint-imports --no-cache --config ../../pyproject.toml
	$(BIN)/hadolint Dockerfile

fuzz: $(VENV)/.has-test $(VENV)/.has-check ## Run Schemathesis, seeded, against a live service
	$(BIN)/python -m tests.service.fuzz $(ARGS)

faults: $(VENV)/.has-test ## Send jobs and sweeps through kills, fail-overs and a full disk
	$(BIN)/python -m benchmarks.faults $(ARGS)

bench: $(VENV)/.has-prices ## Time the solver beside its peers; ARGS narrows it to some of the synthetic suite
	$(if $(ARGS),,$(BIN)/python -m benchmarks.real)
	$(if $(ARGS),,$(BIN)/python -m benchmarks.wide)
	$(if $(ARGS),,$(BIN)/python -m benchmarks.conic)
	$(BIN)/python -m benchmarks.speed $(ARGS)

bench-real: $(VENV)/.has-prices ## Time real workloads beside their specialists; ARGS names some
	$(BIN)/python -m benchmarks.real $(ARGS)

bench-wide: $(VENV)/.has-bench ## Time many kinds beside their best peers; ARGS is wide, further, untuned or names
	$(BIN)/python -m benchmarks.wide $(ARGS)

gallery: $(VENV)/.has-prices ## Renew the pictures and times of docs/gallery.md; ARGS names some
	$(BIN)/python -m examples.gallery $(ARGS)

bench-service: $(VENV)/.has-test ## Measure the service's latency, throughput, fairness, memory and overhead
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.sharing
	$(BIN)/python -m benchmarks.overhead
	$(BIN)/python -m benchmarks.oracle_calls

openapi: install ## Write openapi/openapi.json from the application
	$(BIN)/saddled openapi > openapi/openapi.json.new && mv openapi/openapi.json.new openapi/openapi.json

clients: install ## Generate a Python and a TypeScript client; ARGS="java go" names others
	openapi/generate $(ARGS)

lock: $(VENV)/.has-pip ## Bring requirements.lock in line with pyproject.toml; ARGS=--upgrade renews it
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock $(ARGS)

$(VENV)/.has-run: pyproject.toml requirements.lock $(wildcard solvers/numerics/kernels/*.py) | $(VENV)/.has-pip
	@echo "Installing saddled and its libraries into $(VENV). The first time takes two or three minutes."
	@$(INSTALL) --constraint requirements.lock --editable .
	@touch $@

$(VENV)/.has-test $(VENV)/.has-check $(VENV)/.has-bench $(VENV)/.has-examples: pyproject.toml requirements.lock | $(VENV)/.has-pip
	$(INSTALL) --constraint requirements.lock --editable '.[$(subst .has-,,$(@F))]'
	@touch $@ $(VENV)/.has-run

# Only its data is read. Its dependencies would overwrite CVXPY with another build.
$(VENV)/.has-prices: $(VENV)/.has-bench
	$(INSTALL) --no-deps skfolio==1.12.2
	@touch $@

# Debian and Ubuntu ship Python without ensurepip. Then pip comes from the system's pip, or from its own publisher.
$(VENV)/.has-pip:
	@test -n "$(PYTHON)" || { echo "saddled needs Python 3.11 or newer; name one with PYTHON=..." >&2; exit 1; }
	@echo "Making a Python environment in $(VENV) with $(PYTHON)."
	@test -x $(BIN)/python || $(PYTHON) -m venv --without-pip $(VENV)
	@$(BIN)/python -m pip --version >/dev/null 2>&1 \
		|| $(BIN)/python -m ensurepip >/dev/null 2>&1 \
		|| $(PYTHON) -m pip --python $(BIN)/python install --quiet pip 2>/dev/null \
		|| { $(BIN)/python -c 'import sys, urllib.request; urllib.request.urlretrieve(*sys.argv[1:])' \
			https://bootstrap.pypa.io/pip/pip.pyz $(VENV)/pip.pyz && $(BIN)/python $(VENV)/pip.pyz install --quiet pip; } \
		|| { echo "could not get pip; on Debian or Ubuntu, install python3-venv" >&2; exit 1; }
	@touch $@
