PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test validate benchmark

demo: .venv/.installed
	$(BIN)/trialsim run scenarios/binary_two_arm.toml --seed 1

test: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto --dist worksteal

validate: .venv/.installed
	$(BIN)/python validation/validate.py

benchmark: .venv/.installed
	$(BIN)/python benchmarks/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev,cluster]"
	touch $@ .venv/.installed
