PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
IS_ROOT := $(filter 0,$(shell id -u))
CORES := $(shell nproc 2>/dev/null || echo 2)
# A live test mostly waits for protocol timers, and keeps about a fifth of a core busy.
WORKERS ?= $(shell echo $$(($(CORES) < 4 ? 5 * $(CORES) : 20)))
ALONE_WORKERS ?= $(shell echo $$((($(WORKERS) + 2) / 3)))
# The tests start the command a thousand times, and without bytecode each start compiles it.
PYTEST := env PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

# Shells set HOST too, so only a value on make's command line counts.
given = $(if $(filter command,$(origin $(1))),$(2) $($(1)))

.PHONY: help demo demo-down tutorial test quick system-test bench soak fuzz floors lint proto deb hosts clean
.PHONY: screenshot grpc-module test-lint test-offline test-alone test-labs

help:
	@echo "make demo    six real routers and real packets as root; offline otherwise"
	@echo "             KEEP=1 leaves the lab up until make demo-down"
	@echo "             HOST=frr8|frr10|bird2|bird3|frr-testing|bird-testing"
	@echo "             PROTOCOL=isis|ospfv2|ospfv3"
	@echo "make tutorial   the lab of docs/first-network.md, as root"
	@echo "make test    every check and test; the live ones need root; WORKERS=n"
	@echo "make quick   the checks and the tests that need no lab"
	@echo "make floors  those tests again, on the lowest versions that pyproject.toml allows"
	@echo "make system-test   systemd, the package, Docker, VRFs, tunnels and PIM in a guest, as root"
	@echo "make bench, make fuzz   long runs; see CONTRIBUTING.md"
	@echo "make soak    500 random changes to 12 real routers, as root; EVENTS=n SEED=n"
	@echo "             PROTOCOL=isis|ospfv2|ospfv3"
	@echo "make proto   generate the gRPC code from proto/"
	@echo "make screenshot   the picture of docs/map.md"
	@echo "make deb     the packages for Debian 12 and 13, into dist/; DEBIAN=13 builds one"

demo: $(VENV)/.runtime
	@$(BIN)/python -m examples.demo $(if $(KEEP),--keep) $(call given,HOST,--host) \
		$(call given,PROTOCOL,--protocol)

demo-down: $(VENV)/.runtime
	@$(BIN)/python -m examples.demo --down

tutorial: $(VENV)/.runtime
	@$(BIN)/python -m examples.tutorial

# First, all that only computes runs at low priority beside a few labs that need a quiet kernel.
# Then the other labs run. Each part runs even if another fails, and the end repeats their results.
test: | $(BIN)/pip
	@rm -f $(LOGS); status=0; \
	$(MAKE) --no-print-directory --jobs --keep-going test-lint test-offline test-alone \
		$(if $(IS_ROOT),grpc-module) || status=1; \
	$(MAKE) --no-print-directory test-labs || status=1; \
	for log in $(LOGS); do \
		echo; echo "From $$log:"; \
		grep -E '^(FAILED|ERROR|HOST CRASH) ' $$log; tail -n 1 $$log; \
	done; exit $$status

LOGS := build/lint.log build/offline.log build/alone.log build/labs.log
# A part that runs beside another shows its output only if it fails.
quietly = > build/$(1).log 2>&1 || { cat build/$(1).log; exit 1; }

test-offline test-labs: SHELL := bash -o pipefail
test-offline test-alone test-labs: $(VENV)/.dev $(if $(IS_ROOT),hosts)
test-lint test-offline test-alone test-labs: | build/

build/:
	@mkdir -p $@

test-lint: $(VENV)/.dev
	@nice $(MAKE) --no-print-directory lint $(call quietly,lint)

test-offline:
	nice $(PYTEST) -n $(CORES) --dist loadgroup -m "not live and not install" | tee build/offline.log

test-alone:
	$(PYTEST) -n $(ALONE_WORKERS) --dist loadgroup -m alone $(call quietly,alone)

test-labs:
	$(PYTEST) -n $(WORKERS) --dist loadgroup -m "(live or install) and not alone" | tee build/labs.log

quick: lint
	$(PYTEST) -n $(CORES) -m "not live and not install"

floors: | $(BIN)/pip build/
	$(PYTHON) -m venv --clear build/floors
	$(BIN)/python -m tests.floors > build/floors.txt
	build/floors/bin/pip install --quiet --constraint build/floors.txt --editable '.[dev]'
	build/floors/bin/pytest -n $(CORES) --dist loadgroup -m "not live and not install"

system-test: $(VENV)/.dev
	@$(BIN)/python -m tests.system $(ARGS)

fuzz: $(VENV)/.dev
	$(BIN)/python -m tests.fuzz $(call given,SECONDS,)

bench: $(VENV)/.runtime
	@$(BIN)/python -m benchmarks $(ARGS)

soak: $(VENV)/.dev
	@echo "$(or $(EVENTS),1) $(or $(SEED),1) $(or $(PROTOCOL),isis)" | \
		grep -Eqx '[1-9][0-9]* [0-9]+ (isis|ospfv2|ospfv3)' || \
		{ echo "EVENTS is a number from 1, SEED a number, PROTOCOL isis, ospfv2 or ospfv3"; exit 2; }
	FRR_FLEXALGO_SOAK_EVENTS=$(or $(EVENTS),500) FRR_FLEXALGO_SOAK_SEED=$(or $(SEED),1) CI=true \
		FRR_FLEXALGO_SOAK_PROTOCOL=$(or $(PROTOCOL),isis) \
		$(PYTEST) --capture=no tests/live/test_soak.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

proto: $(VENV)/.dev
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=. --pyi_out=. --grpc_python_out=. \
		proto/frr_flexalgo/api/v1/flexalgo.proto proto/frr_flexalgo/host/northbound/get.proto

screenshot: $(VENV)/.runtime | build/
	$(BIN)/frr-flexalgo draw --topology examples/network.toml --algorithm 129 \
		--from paris --to vienna -o build/map.html
	chromium --headless --no-sandbox --disable-gpu --hide-scrollbars --window-size=1040,640 \
		--screenshot=docs/map.png build/map.html

deb: $(VENV)/.dev
	@$(BIN)/python -m deb $(call given,DEBIAN,)

hosts: | $(BIN)/pip
	@$(BIN)/python -m lab.hosts

grpc-module: hosts
	@nice $(BIN)/python -m lab.grpc_module

clean:
	rm -rf $(VENV) build dist .*_cache .hypothesis

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
		$(if $(IS_ROOT),{ apt-get update && apt-get install -y python3 python3-venv; },\
		{ echo "Python 3.11 or later with venv is needed: apt-get install python3-venv"; exit 1; })
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.runtime
