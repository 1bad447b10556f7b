# Needs only Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet --constraint constraints.txt
# Where Python may not write bytecode, each process would otherwise compile the source again.
COMPILE := $(BIN)/python -m compileall -q worker

.PHONY: demo install test quick lint bench faults picture

demo: .venv/demo
	@$(BIN)/leasestream demo $(ARGS)

install: .venv/demo
	@echo "Installed. Now run: source .venv/bin/activate"

test: .venv/dev
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

quick:
	@$(MAKE) --no-print-directory test ARGS="-q tests/contract tests/files tests/market tests/solver"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

faults: .venv/dev
	$(BIN)/python -m benchmarks.faults $(ARGS)

picture: .venv/dev
	$(BIN)/python -m docs.picture

.venv/demo: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.11" * (sys.version_info < (3, 11)) or 0)'
	@echo "installing into .venv (about a minute, once)" >&2
	@$(PYTHON) -m venv .venv
	@$(PIP) --editable '.[demo]'
	@$(COMPILE)
	@touch $@

.venv/dev: .venv/demo
	@$(PIP) 'pip>=25.1'
	@$(PIP) --group dev
	@touch $@

.venv/bench: .venv/dev
	@$(BIN)/python -m venv .venv-bench
	@.venv-bench/bin/python -m pip --disable-pip-version-check install --quiet quixstreams
	@touch $@
