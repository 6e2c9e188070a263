PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all lint bench clean

run: .venv/.base
	@$(BIN)/spmds demo

test: .venv/.dev
	$(BIN)/pytest -n auto -m 'not slow'

test-all: test
	$(BIN)/pytest -n auto -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m bench.page

clean:
	rm -rf .venv build dist out

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	@echo 'Installing spmds and its libraries into .venv. That takes about a minute, once.'
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.base
