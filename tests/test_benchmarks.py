"""The benchmarks are too slow to run here, so this holds their imports and their harness."""

import ast
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted(ROOT.glob("benchmarks/*.py"))
EXAMPLE = """
import os
import harness
from harness import Row

def good(size=2):
    yield Row("time, s", size, 8, "a peer", most=0.5)
def absent():
    yield Row("data", harness.data("nothing.csv"))
def broken():
    yield Row("before the fault", 1)
    raise ValueError("no good")
def crash():
    os._exit(9)

if __name__ == "__main__":
    harness.main(absent, good, on_request=[broken, crash])
"""


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_what_a_benchmark_imports_or_wraps_exists(script):
    """Also inside its functions, and with the attributes that it takes from an imported name."""
    nodes, imported = list(ast.walk(ast.parse(script.read_text(encoding="utf-8")))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {alias.asname or alias.name: start + alias.name for alias in node.names}
    names = set(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
            names.add(f"{imported[node.value.id]}.{node.attr}")
    for name in names:
        if name.startswith("porex_fipy") or (name.startswith("porex_taichi") and find_spec("taichi")):
            resolve_name(name)


def test_the_docs_name_only_benchmarks_and_parts_that_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    for quoted, bare in re.findall(r'BENCH=(?:"([^"]+)"|([\w:,=]+))', text):
        for request in (quoted or bare).split():
            name, *words = re.split("[:,]", request)
            source = (ROOT / "benchmarks" / f"{name}.py").read_text(encoding="utf-8")
            assert all(f"def {word}(" in source for word in words if "=" not in word)


@pytest.fixture
def bench(tmp_path):
    """Runs run.py beside one small benchmark. Gives its exit status, the table's rows and the errors."""
    for name in ("run.py", "harness.py"):
        shutil.copy(ROOT / "benchmarks" / name, tmp_path)
    (tmp_path / "small.py").write_text(EXAMPLE, encoding="utf-8")

    def run(*requests):
        line, environment = [sys.executable, tmp_path / "run.py", *requests], os.environ | {"PYTHONUTF8": "1"}
        done = subprocess.run(line, capture_output=True, encoding="utf-8", env=environment)
        rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in done.stdout.splitlines()[2:]]
        return done.returncode, rows, done.stderr

    return run


def test_missing_data_gives_a_row_and_is_no_failure(bench):
    status, (absent, good), _ = bench()
    assert status == 0 and "set POREX_DATA" in absent[-1]
    assert good == ["small", "time, s", "2", "8", "0.25", "a peer", "meets ≤ 0.5"]


def test_a_missed_target_is_a_failure(bench):
    status, [row], _ = bench("small:good,size=6")
    assert (status, row[-1]) == (1, "MISSES ≤ 0.5")


def test_a_fault_or_a_crash_loses_no_other_row(bench):
    status, rows, _ = bench("small:broken,good,crash", "small:good")
    assert status == 1
    assert [row[-1].split(" ")[0] for row in rows] == ["", "FAILED:", "meets", "FAILED", "meets"]


def test_an_unknown_name_lists_the_known_ones(bench):
    assert bench("smal") == (1, [], 'error: there is no benchmark "smal". The choices are: small\n')
    status, _, said = bench("small:god")
    assert status == 1 and "absent, good, broken, crash, size=2" in said
