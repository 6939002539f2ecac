PYTHON ?= python3
BIN := .venv/bin
export TI_SKIP_VERSION_CHECK := ON

.PHONY: demo test lint bench clean

demo: .venv/.installed  ## Simulate the paper's espresso and plot it against the measured vials
	$(BIN)/porex run cases/espresso.toml --out out/espresso
	@echo "The plot is out/espresso/outlet.png"

test: .venv/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# CADET publishes no wheel for Python 3.11, so that peer gets an environment of its own.
CADET_PYTHON ?= python3.12
.venv-cadet/.installed:
	$(CADET_PYTHON) -m venv .venv-cadet
	.venv-cadet/bin/pip install --quiet cadet-core cadet-python packaging
	touch $@

bench: .venv/.installed .venv-cadet/.installed  ## Time the column solver beside CADET and plain FiPy
	$(BIN)/python benchmarks/column.py

clean:
	rm -rf .venv .venv-cadet out
