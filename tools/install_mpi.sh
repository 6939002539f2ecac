#!/usr/bin/env bash
# Install mpi4py, PETSc and petsc4py for a Python:  tools/install_mpi.sh [PYTHON]
set -euo pipefail
python=${1:-python3}
release=${PETSC_RELEASE:-3.26.1}  # petsc and petsc4py must be the same one

if "$python" -c 'import mpi4py, petsc4py' 2>/dev/null; then
    echo "mpi4py and petsc4py are installed already."
    exit
fi

trial=$(mktemp -d)
trap 'rm -r "$trial"' EXIT
echo 'int main(void) { return 0; }' >"$trial/empty.c"
builds() { "$1" "$trial/empty.c" -o "$trial/empty" "${@:2}" 2>/dev/null; }
has_headers() { "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))'; }
missing=() packages=()
lacks() { missing+=("$1"); packages+=("$2"); }

builds cc && command -v make >/dev/null || lacks "a C compiler and make" build-essential
builds mpicc -include mpi.h || lacks "MPI's headers and mpicc" libopenmpi-dev
command -v mpiexec >/dev/null || lacks mpiexec openmpi-bin
[ "$(uname)" = Darwin ] || [ -n "${PETSC_CONFIGURE_OPTIONS:-}" ] || builds cc -lopenblas || builds cc -llapack -lblas || lacks "BLAS and LAPACK" libopenblas-dev
has_headers || lacks "Python's headers" python3-dev
if [ ${#missing[@]} -gt 0 ]; then
    echo "error: building PETSc needs these, which are missing:" >&2
    printf '  - %s\n' "${missing[@]}" >&2
    echo "On Debian or Ubuntu: sudo apt-get install ${packages[*]}" >&2
    echo "On a cluster, load its compiler and MPI modules. PETSC_CONFIGURE_OPTIONS can name another BLAS." >&2
    exit 2
fi

echo "Building PETSc $release, which takes some minutes."
export PATH="$("$python" -c 'import sysconfig; print(sysconfig.get_path("scripts"))'):$PATH"
# -O1 is the level that PETSc takes by default, and compiles in about 0.6 of the time of -O2.
export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-debugging=0 COPTFLAGS=-O1 ${PETSC_CONFIGURE_OPTIONS:-}"
unset PETSC_DIR PETSC_ARCH  # or petsc4py would be built against another PETSc
"$python" -m pip install --quiet 'mpi4py>=4.0' 'cython>=3' numpy wheel "patchelf; sys_platform == 'linux'"
"$python" -m pip install --quiet --upgrade setuptools
"$python" -m pip install --quiet "petsc==$release"
# In an isolated build, petsc4py would build PETSc a second time. It is only glue, so it needs no optimising.
CFLAGS="-O0 -g0 ${CFLAGS:-}" "$python" -m pip install --quiet --no-build-isolation "petsc4py==$release"
"$python" -c 'import mpi4py, petsc4py; print(f"Installed mpi4py {mpi4py.__version__} and petsc4py {petsc4py.__version__}.")'
