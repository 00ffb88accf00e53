# Each target sets up what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint bench profiles

demo: .venv/core
	$(BIN)/python -m datasets.demo

test: lint
	$(BIN)/pytest -n auto

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These two need VOLCODEC_CORPUS; see docs/benchmarks.md.
bench: .venv/dev
	$(BIN)/python -m benchmarks "$(VOLCODEC_CORPUS)/test" --docs docs

profiles: .venv/core
	$(BIN)/python -m datasets.build_profiles "$(VOLCODEC_CORPUS)"

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/core
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
