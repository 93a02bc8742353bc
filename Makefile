PYTHON ?= python3
BIN := .venv/bin
# The kernels are compiled with CuPy's NVRTC, which needs no device but has no wheels for macOS.
EXTRAS_dev := dev$(shell [ "$$(uname)" = Linux ] && echo ,cuda13)
EXTRAS_lab := lab

.PHONY: demo lab test lint bench notebooks

demo: .venv/.base
	$(BIN)/tracekit run slicing-rivals --set 'seeds=[0,1,2]' --workers 1 --out results/demo
	$(BIN)/tracekit report results/demo --out results/demo.html

lab: .venv/.lab
	$(BIN)/jupyter lab notebooks

# One BLAS thread each, or the test processes would fight over the cores.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.dev
	$(BIN)/python -m benchmarks

notebooks: .venv/.dev
	$(BIN)/python notebooks/refresh.py

.venv/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "tracekit needs Python 3.11 or later: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

.venv/.dev .venv/.lab: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS_$*)]"
	@touch $@
