"""Build the last commit, install it into new environments, and use it there as a user would.

python tools/check_package.py [PYTHON ...]

Each Python gets the wheel, with Taichi and then without it, and in a second environment the git URL.
The default is every Python from 3.11 to 3.13 that the machine has, but for 3.12 if it has both others.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UNSET = ("PYTHONPATH", "VIRTUAL_ENV", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in UNSET}
ENVIRONMENT |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # two checks run at once
POOL = "solutes.phenol.pools.carbon"
IMAGE = ["cases/scan.tif", "--voxel-size", "10 um", "--pore", "0", "--axis", "0", "--crop", ":32,:32,:32"]
NEEDING_TAICHI = [
    ["run", "cases/sphere_pack.toml"],
    ["view", "cases/sphere_pack.toml", "--frames", "frames"],
    ["upscale", "cases/scan.toml"],
    ["properties", *IMAGE],
    ["bench"],
]


def run(*line, cwd, status=0):
    done = subprocess.run(list(map(str, line)), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    said = done.stdout + done.stderr
    require(done.returncode == status, f"{' '.join(map(str, line))} ended with {done.returncode}:\n{said}")
    return said


def require(condition, complaint):
    if not condition:
        sys.exit(f"error: {complaint}")


def find_pythons():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = {}
    for version in ("3.11", "3.12", "3.13"):
        for python in (shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")):
            if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
                found.setdefault(version, python)
    if len(found) == 3:
        del found["3.12"]
    return list(found.values())


def build(work):
    """The wheel is built from the sdist, so that it shows what the sdist lacks."""
    run("git", "clone", "--quiet", ROOT, work / "clone", cwd=work)
    run(sys.executable, "-m", "build", "--outdir", work / "dist", work / "clone", cwd=work)
    [wheel], [sdist] = ((work / "dist").glob(pattern) for pattern in ("*.whl", "*.tar.gz"))
    tracked = run("git", "ls-files", cwd=work / "clone").splitlines()
    with tarfile.open(sdist) as archive:
        names = {name.split("/", 1)[1] for name in archive.getnames()} - {"PKG-INFO"}
    require(names == set(tracked), f"the sdist and the commit differ in {names ^ set(tracked)}")
    expected = {name for name in tracked if name.startswith(("porex_fipy/", "porex_taichi/"))}
    expected |= {name.replace("cases", "porex_fipy/examples", 1) for name in tracked if name[:6] == "cases/"}
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
        require(any(name.endswith("/LICENSE") for name in archive.namelist()), "the wheel has no licence")
    require(names == expected, f"the wheel and the commit differ in {names ^ expected}")
    return wheel


class Installation:
    """A new environment, in an empty folder far from the source."""

    def __init__(self, python, folder, source):
        folder.mkdir()
        self.folder = folder
        run(python, "-m", "venv", "env", cwd=folder)
        self.call("pip", "install", "--quiet", "--no-compile", source)
        self.call("porex", "examples")

    def call(self, command, *arguments, status=0):
        return run(self.folder / "env/bin" / command, *arguments, cwd=self.folder, status=status)

    def read(self, name):
        return json.loads((self.folder / name).read_text(encoding="utf-8"))

    def check_continuum(self):
        self.call("porex", "run", "cases/espresso.toml", "--out", "espresso")
        require(self.read("espresso/summary.json")["mass_balance_error"] < 1e-9, "the espresso loses mass")
        varied = ["--vary", f"{POOL}.rate", "--vary", f"{POOL}.partition"]
        self.call("porex", "fit", "cases/lab_column.toml", "cases/lab_column.csv", *varied, "--out", "fit")
        partition = self.read("fit/fit.json")["parameters"][f"{POOL}.partition"]["value"]
        require(abs(partition - 400) < 10, f"the fit gives {partition} for a table that was made with 400")

    def check_pore_scale(self):
        pack = (self.folder / "cases/sphere_pack.toml").read_text(encoding="utf-8")
        (self.folder / "narrow.toml").write_text(pack.replace("64, 32, 32", "48, 16, 16"), encoding="utf-8")
        self.call("porex-lbm", "run", "narrow.toml", "--out", "pores", "--threads", "1")
        require(self.read("pores/summary.json")["mass_balance_error"] < 1e-3, "the sphere pack loses mass")

    def check_without_taichi(self):
        self.call("pip", "uninstall", "--yes", "taichi")
        self.check_continuum()
        for arguments in NEEDING_TAICHI:
            said = self.call("porex-lbm", *arguments, status=2)
            require("needs Taichi" in said and "Traceback" not in said, f"porex-lbm {arguments[0]}: {said}")
        self.call("porex-lbm", "properties", *IMAGE, "--only", "tortuosity")


def check(python, folder, source):
    start, from_wheel = time.monotonic(), isinstance(source, Path)
    installation = Installation(python, folder, source)
    installation.check_pore_scale()
    if from_wheel:
        installation.check_without_taichi()
    else:
        installation.check_continuum()
    version = installation.call("python", "-V").strip()
    shutil.rmtree(folder)
    return f"{version}, {'wheel' if from_wheel else 'git URL'}: passed in {time.monotonic() - start:.0f} s"


def main():
    pythons = sys.argv[1:] or find_pythons() or [sys.executable]
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        work = Path(name)
        ENVIRONMENT["NUMBA_CACHE_DIR"] = name  # each Python compiles the installed kernels, once
        wheel = build(work)
        print(f"{wheel.name}: {wheel.stat().st_size // 1000} kB, and holds what the commit does", flush=True)
        trials = enumerate(product(pythons, [wheel, f"git+{(work / 'clone').as_uri()}"]))
        checks = [
            pool.submit(check, python, work / str(number), source) for number, (python, source) in trials
        ]
        for finished in checks:
            print(finished.result(), flush=True)


if __name__ == "__main__":
    main()
