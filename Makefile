PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all test-oldest lint bench clean

run: .venv/.base
	@$(BIN)/spmds demo

test: .venv/.dev
	$(BIN)/pytest -n auto -m 'not slow'

test-all: test
	$(BIN)/pytest -n auto -m slow

# The kernel, a solve and a chip's builds under the oldest numba that pyproject.toml allows.
test-oldest: .venv/.oldest
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/oldest/cache .venv/oldest/bin/python -m pytest -n auto -m 'not slow' \
		tests/core/charger tests/core/compiler tests/core/test_fleet.py tests/firmware/translate \
		tests/firmware/test_any_numba.py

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

# It holds only numba and what that needs, and takes the other packages from the main environment.
.venv/.oldest: .venv/.dev
	$(PYTHON) -m venv --clear .venv/oldest
	.venv/oldest/bin/pip install --quiet "numba==$$(sed -n 's/.*"numba>=\(.*\)".*/\1/p' pyproject.toml).*"
	echo $(CURDIR)/.venv/lib/*/site-packages > "$$(echo .venv/oldest/lib/*/site-packages)/main.pth"
	@touch $@
