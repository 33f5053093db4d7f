# Every target sets up its own virtual environment. ARGS goes to the command, as in
#   make verilog ARGS="--config design.toml"
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
NAGMIMO := $(BIN)/nagmimo
ARGS :=

.PHONY: help install sim verilog bench test test-slow lint clean compiler

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

install: $(VENV)/installed ## only set up the environment

sim: compiler $(VENV)/installed ## check the RTL against the model
ifeq ($(strip $(ARGS)),)
	$(NAGMIMO) cosim --antennas 128 --users 32 --clusters 32 --preset fast --frames 16
	$(NAGMIMO) cosim --antennas 128 --users 8 --clusters 8 --channels uma --frames 16
else
	$(NAGMIMO) cosim $(ARGS)
endif

verilog: $(VENV)/installed ## export Verilog to build/verilog
	$(NAGMIMO) export $(ARGS)

bench: $(VENV)/installed ## measure the model's speed
	$(BIN)/python benchmarks/speed.py $(ARGS)

test: compiler $(VENV)/installed-dev ## run the tests
	$(BIN)/pytest -n auto $(ARGS)

test-slow: compiler $(VENV)/installed-dev ## run the long tests, which include installing a wheel
	$(BIN)/pytest -n auto -m slow $(ARGS)

lint: $(VENV)/installed-dev ## check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean: ## remove the environment and build/
	rm -rf $(VENV) build

compiler:
	@for tool in g++ perl; do command -v $$tool >/dev/null || { \
	  echo "Verilator needs $$tool. Install it with \`sudo apt install $$tool\`, or with your system's package manager." >&2; \
	  exit 1; }; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "nagmimo needs Python 3.11 or newer. Name one, as in \`make sim PYTHON=python3.12\`." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/installed
