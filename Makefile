PYTHON ?= python3
BIN := .venv/bin
export TI_SKIP_VERSION_CHECK := ON

.PHONY: paper demo test test-lowest verify mpi test-mpi check-package lint bench bench-peers clean

demo: .venv/.installed  ## Simulate the paper's espresso and plot it against the measured vials
	$(BIN)/porex run cases/espresso.toml --out out/espresso
	@echo "The plot is out/espresso/outlet.png"

# The longest come first, so that both cores stay busy. `make paper-grains` runs one study.
STUDIES := trust_map injected_mass slow_discs grains point_sources invasion espresso

paper: .venv/.installed  ## Rebuild every result of the paper in out/paper
	$(MAKE) --no-print-directory --keep-going --jobs 2 $(STUDIES:%=paper-%)

paper-%: .venv/.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python cases/paper/$*.py

test: .venv/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "not mpi"

# Between them, these use every dependency. `make test-lowest LOWEST_TESTS=tests` runs all.
LOWEST_TESTS ?= $(addprefix tests/continuum/, case cli meshes terms test_exact.py solvers/darcy solvers/mesh/test_mesh_cases.py \
	machine files/mesh_formats files/plots files/tables files/text files/units files/results/test_vtu.py \
	studies/compare studies/sweep studies/fit/test_command.py) \
	$(addprefix tests/pore_scale/, images cli/test_run.py upscaling/test_commands.py)
test-lowest: .venv-lowest/.installed  ## Test with the lowest versions that pyproject.toml allows
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q -n 2 --dist loadfile -m "not mpi" $(LOWEST_TESTS)

verify: .venv/.installed  ## Hold thousands of random columns against independent solutions
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/verification/survey.py $(ARGS)

mpi: .venv/.installed  ## Add mpi4py and PETSc to .venv
	tools/install_mpi.sh $(BIN)/python

# Once PETSc is installed, it is what FiPy uses in a serial script too.
test-mpi: mpi
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m mpi
	OPENBLAS_NUM_THREADS=1 FIPY_SOLVERS=petsc $(BIN)/pytest -q -m "not mpi" tests/continuum/terms tests/continuum/solvers/darcy

check-package: .venv/.installed  ## Install the last commit as a wheel and from git, and use it
	$(BIN)/pip install --quiet build
	$(BIN)/python tools/check_package.py $(PYTHONS)

lint: .venv/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# Old releases have no wheels for a newer Python.
LOWEST_PYTHON ?= python3.11
.venv-lowest/.installed: pyproject.toml tools/lowest_versions.py
	$(LOWEST_PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python tools/lowest_versions.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/lowest.txt --editable '.[test]'
	touch $@

# CADET publishes no wheel for Python 3.11, so that peer gets an environment of its own.
CADET_PYTHON ?= python3.12
.venv-cadet/.installed:
	$(CADET_PYTHON) -m venv .venv-cadet
	.venv-cadet/bin/pip install --quiet cadet-core cadet-python packaging
	touch $@

bench-peers: .venv/.installed .venv-cadet/.installed  ## Install CADET, PHREEQC and lbmpy
	$(BIN)/pip install --quiet --editable '.[bench]'

bench: .venv/.installed  ## Run all benchmarks into one table, or some: make bench BENCH="column mesh"
	$(BIN)/python benchmarks/run.py $(BENCH)

clean:
	rm -rf .venv .venv-cadet .venv-lowest out
