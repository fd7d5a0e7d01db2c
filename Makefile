PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench soak pictures

run: .venv/.run
	$(BIN)/hil run

test: .venv/.test
	$(BIN)/pytest -q -n 2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks

soak: .venv/.test
	$(BIN)/pytest -s -v tests/soak/soak_*.py

pictures: .venv/.run
	$(BIN)/python docs/pictures/make.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

# One for each extra in pyproject.toml.
.venv/.test .venv/.lint .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@
