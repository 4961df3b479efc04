# Each target sets up the environment that it needs. Python 3.11 or later is all it takes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More workers than two cores, because the tests of live stations spend much of their time waiting.
PARALLEL ?= --numprocesses 4 --dist worksteal
# What the install compiles. A change to one of these installs again.
TYPES := $(wildcard dsp/*/*.pxd)
C_SOURCES := $(wildcard dsp/kernels/*.c)
COMPILED := setup.py dsp/kernels/kernels.h $(C_SOURCES) $(TYPES) $(TYPES:.pxd=.py) \
	$(addprefix dsp/track/,motion.py score.py state.py together.py) receiver/pipeline/summary.py

.PHONY: demo test lint qualify bench clients readers campaign soak arm oldest pins

demo: $(VENV)/run.ready
	$(BIN)/gonio demo $(ARGS)

# The tests start hundreds of processes, which without bytecode would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

test: $(VENV)/dev.ready
	$(BIN)/python -m pytest $(PARALLEL) $(ARGS)

lint: $(VENV)/dev.ready node_modules/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/biome ci --error-on-warnings
	node_modules/.bin/tsc --project jsconfig.json
	$(BIN)/clang-format --dry-run --Werror dsp/kernels/*.[ch]
	$(BIN)/clang-tidy --quiet $(C_SOURCES) -- -Wall -Wextra -Wno-missing-field-initializers \
		-DINITIALISE=PyInit_any -fopenmp-simd \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

# Installs the product as a user would, and tests it from a folder that has none of its source.
qualify: | $(BIN)/python
	$(BIN)/python -m venv .venv-qualify
	rm -rf build/lib* build/qualify && mkdir -p build/qualify && ln -s ../../tests build/qualify
	.venv-qualify/bin/python -m pip install --quiet --constraint constraints.txt '.[dev]'
	cd build/qualify && ../../.venv-qualify/bin/python -m tests.qualify $(ARGS)

bench: $(VENV)/dev.ready
	$(BIN)/python -m tests.bench $(ARGS)

clients: $(VENV)/dev.ready
	$(BIN)/python -m tests.bench.clients

readers: $(VENV)/dev.ready
	$(BIN)/python -m tests.bench.readers

campaign: $(VENV)/dev.ready
	$(BIN)/python -m tests.campaign.faults $(ARGS)

soak: $(VENV)/dev.ready
	$(BIN)/python -m tests.campaign.soak $(ARGS)

# Runs the DSP's tests on an emulated Raspberry Pi 4. It needs Debian's qemu-user and gcc-aarch64-linux-gnu.
arm: $(VENV)/dev.ready
	PIP='$(BIN)/python -m pip' tests/arm/run $(ARGS)

# Runs the tests on the lower bounds in pyproject.toml.
oldest: $(VENV)/uv.ready
	$(BIN)/uv venv --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --python .venv-oldest --resolution lowest-direct --editable '.[test]'
	.venv-oldest/bin/python -m pytest $(PARALLEL) $(ARGS)

# Moves every pin to its newest version.
pins: $(VENV)/uv.ready
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate pyproject.toml --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Gonio needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $(BIN)/python; exit 1; }

$(VENV)/run.ready: pyproject.toml constraints.txt $(COMPILED) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/dev.ready: pyproject.toml constraints.txt $(COMPILED) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/run.ready

$(VENV)/uv.ready: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	@touch $@

# The linter and the type checker of the pages. They need Node.js 18 or later.
node_modules/ready: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	@touch $@
