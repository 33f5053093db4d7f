# Every target sets up its own virtual environment. ARGS goes to the command, as in
#   make verilog ARGS="--config design.toml"
SHELL := bash
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
NAGMIMO := $(BIN)/nagmimo
ARGS :=
# PyTorch for Sionna. On Linux PyPI's may be a CUDA build of several gigabytes; for a CPU build use
#   make install-sionna TORCH="torch --index-url https://download.pytorch.org/whl/cpu"
TORCH ?= torch==2.13.0
# constraints.txt, for the tested versions and not the newest.
CONSTRAINTS ?=
# Runs the command that follows with this name before each line, since two run side by side.
as = run() { set -o pipefail; "$$@" 2>&1 | while IFS= read -r line; do printf '%-9s %s\n' $(1): "$$line"; done; }; run
# pip says nothing while it unpacks.
TICKING = while sleep 15 >/dev/null 2>&1; do echo "Still installing"; done & trap "kill $$!" EXIT;
# Python compiles what it imports. Most of what is installed is never imported.
PIP = @echo "Installing into $(VENV)"; $(TICKING) $(BIN)/python -m pip install --no-compile --quiet --disable-pip-version-check $(addprefix --constraint ,$(CONSTRAINTS))

.PHONY: help install install-sionna sim sim-gram sim-gradient sim-receiver sim-chain verilog synth sweep figures docs bench test test-slow test-long lint clean compiler

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

install: $(VENV)/installed ## only set up the environment

install-sionna: $(VENV)/installed-sionna ## add Sionna, for UMa channels and `make bench`

sim: compiler $(VENV)/installed ## check the RTL against the model
ifeq ($(strip $(ARGS)),)
	@$(MAKE) --no-print-directory --jobs 2 sim-gradient sim-gram sim-receiver sim-chain
else
	$(NAGMIMO) cosim $(ARGS)
endif

sim-gram: compiler $(VENV)/installed
	@$(call as,gram) $(NAGMIMO) cosim --top detector --engine gram --users 8 --samplers 2 --multiplier-bits 27 --channels uma \
	  --coherence 12 --mix 4,16,64,0 --frames 48 --bench traffic_idle_stall --bench closed_loop --no-coverage

sim-gradient: compiler $(VENV)/installed
	@$(call as,gradient) $(NAGMIMO) cosim --antennas 128 --users 32 --clusters 32 --preset fast --frames 8

sim-chain: compiler $(VENV)/installed
	@$(call as,chain) $(NAGMIMO) cosim --top detector --antennas 16 --users 2 --clusters 4 --preset fast --topology chain --no-coverage

sim-receiver: compiler $(VENV)/installed
	@$(call as,receiver) $(NAGMIMO) cosim --top detector --config examples/receiver_small.toml --interferers 1 --snr 15 \
	  --bench closed_loop --no-coverage

verilog: $(VENV)/installed ## export Verilog to build/verilog; the paper's DU unless ARGS say
	$(NAGMIMO) export $(or $(ARGS),--engine gradient)

synth: compiler $(VENV)/installed ## resources and throughput, by Yosys; of examples/128x8.toml unless ARGS say
	$(NAGMIMO) synth $(or $(ARGS),--config examples/128x8.toml)

sweep: $(VENV)/installed ## find how few bits will do; the report is build/sweep/report.html
	$(NAGMIMO) sweep $(or $(ARGS),--preset fast)

figures: $(VENV)/installed ## the paper's experiments, into build/figures
	$(NAGMIMO) reproduce $(ARGS)

docs: $(VENV)/installed-dev ## generate the manual's block pages, registers and timing diagrams
	$(BIN)/python docs/tools/block_pages.py
	$(BIN)/python docs/tools/register_page.py
	$(BIN)/python docs/tools/timing_diagrams.py

bench: $(VENV)/installed-sionna ## measure the model's speed beside Sionna's, and how it scales
	$(BIN)/python benchmarks/gram_speed.py
	$(BIN)/python -m benchmarks.receiver_speed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/growth.py

test: compiler $(VENV)/installed-dev ## run the tests
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

test-slow: compiler $(VENV)/installed-dev $(VENV)/installed-sionna ## run the slow tests: more shapes, Sionna, installs
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not long" $(ARGS)

test-long: compiler $(VENV)/installed-dev $(VENV)/installed-sionna ## error-rate targets, over a million frames through the RTL, place and route, the mutation checks
	$(BIN)/pytest -m long -s $(ARGS)
ifeq ($(strip $(ARGS)),)
	$(BIN)/python benchmarks/mutation_check.py
endif

# The type that mypy infers for a tuple of unlike arrays can depend on Python's hash seed.
lint: $(VENV)/installed-dev ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy
	$(BIN)/lint-imports --no-cache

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
	$(PIP) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	@touch $@ $(VENV)/installed

$(VENV)/installed-sionna: $(VENV)/installed
	$(PIP) $(TORCH)
	$(PIP) --editable '.[sionna]'
	@touch $@
