PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-checked lint docs

demo: $(VENV)/has-plot
	$(BIN)/python examples/meuse.py

# Many tests start a Python of their own, which is quicker with bytecode. Two processes fill two cores.
test: $(VENV)/has-test
	$(BIN)/python -m compileall -q xkrige
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

# The kernels' tests again, with every access to memory checked against its bounds.
test-checked: $(VENV)/has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -m checked tests/test_checked_pointers.py

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The gallery runs every example, so a broken one fails the build, as any warning does.
docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

# One environment, to which each target adds the extra that it needs.
$(VENV)/has-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
