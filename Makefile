PYTHON ?= python3
# `TORCH=default` takes torch from pip's own index, for a machine that reaches no other.
TORCH ?= cpu
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint benchmarks

demo: .venv/product
	$(BIN)/rampwatch demo --out out/demo

# Many tests wait on real servers, so more run at once than there are cores. A file stays in one process,
# since its tests may share a whole stack.
test: .venv/dev
	$(BIN)/pytest -q --numprocesses 3 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/benchmarks
	$(BIN)/python -m benchmarks.streaming

# On Linux the default torch brings gigabytes of CUDA that is never used. uv knows where PyTorch's CPU build is.
.venv/torch:
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
ifeq ($(TORCH),cpu)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --torch-backend cpu --no-deps --constraint constraints.txt torch \
		|| echo "The CPU build of torch cannot be reached, so the default one is installed."
endif
	touch $@

.venv/product: pyproject.toml constraints.txt .venv/torch
	$(INSTALL) .
	touch $@

.venv/dev .venv/benchmarks: .venv/product
	$(INSTALL) '.[$(@F)]'
	touch $@
