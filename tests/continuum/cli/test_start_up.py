"""A column's command loads no more than it needs."""

import json
import os
import sys

SCRIPT = """
import atexit, json, sys
sys.addaudithook(lambda event, _: event == "os.fork" and print("forked"))
atexit.register(lambda: print(json.dumps(list(sys.modules))))
from porex_fipy.cli import main
main()
"""
UNNEEDED = {
    *("fipy", "h5py", "imagecodecs", "joblib", "meshio", "netCDF4", "openpyxl", "pyamg", "taichi", "tomlkit"),
    *("scipy.linalg", "scipy.sparse", "scipy.special", "matplotlib.pyplot"),
    "pint",  # its answers are remembered
    "numba.np.linalg",  # which only the compiler needs
}


def test_a_second_run_of_a_column_imports_no_heavy_package_and_uses_two_cores(tmp_path, root, finished):
    (tmp_path / "script.py").write_text(SCRIPT)
    for _ in range(2):
        status, output, errors = finished("script.py", "run", root / "cases/espresso.toml", cwd=tmp_path)
        assert (status, errors) == (0, "")
    assert not UNNEEDED & set(json.loads(output.splitlines()[-1]))
    assert ("forked" in output) == (sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1)


def test_what_loads_late_raises_nothing_where_warnings_are_errors(tmp_path, root, finished):
    lines = [
        "import sys, warnings",
        "from porex_fipy import load_case, simulate",
        "warnings.simplefilter('error')",
        "print(simulate(load_case(sys.argv[1]).changed({'run.tolerance': 0.1})).mesh.dim)",
    ]
    (tmp_path / "script.py").write_text("\n".join(lines))
    assert finished("script.py", root / "cases/espresso.toml", cwd=tmp_path) == (0, "1\n", "")
