"""The imports that the docs and examples of porex 0.1 show still work, in every form."""

import pickle
import pkgutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

import porex_fipy
import porex_taichi

# Each old path, and a name that the docs or an example took from it.
SHOWN = [
    ("porex_fipy.comparison.curves", "Curves"),
    ("porex_fipy.observations", "read_observations"),
    ("porex_fipy.output.style", "figure"),
    ("porex_fipy.output.tables", "write_json"),
    ("porex_fipy.simulation", "solve"),
    ("porex_fipy.tables.curves", "read_curve"),
    ("porex_fipy.tables.measurements", "read_curve"),
    ("porex_fipy.tables.measurements", "read_measurements"),
    ("porex_fipy.tables.source", "read_table"),
    ("porex_taichi.matching", "case_text"),
]
FORMS = [
    "from {path} import {name} as found",
    "from {path} import *; found = {name}",
    "import {path}; found = {path}.{name}",
    "import {path} as module; found = module.{name}",
    "from {parent} import {last}; found = {last}.{name}",
    "import {package}; found = {path}.{name}",
    "import importlib; found = importlib.import_module('{path}').{name}",
    r"import pickle; found = pickle.loads(b'c{path}\n{name}\n.')",
]


def forget_old_paths(monkeypatch):
    for path in porex_fipy.aliases.ALIASES:
        monkeypatch.delitem(sys.modules, path, raising=False)
        package, _, inner = path.partition(".")
        monkeypatch.delitem(vars(sys.modules[package]), inner, raising=False)


def run_afresh(script, folder):
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.filterwarnings("error:::porex_fipy")
@pytest.mark.parametrize(("path", "name"), SHOWN)
def test_an_old_path_gives_the_present_object_in_every_form(path, name, monkeypatch):
    parent, _, last = path.rpartition(".")
    for form in FORMS:
        forget_old_paths(monkeypatch)
        names = {}
        exec(form.format(path=path, name=name, parent=parent, last=last, package=path.split(".")[0]), names)
        found = names["found"]
        assert found is getattr(sys.modules[found.__module__], name)
        assert pickle.loads(pickle.dumps(found)) is found
    assert name in dir(import_module(path))


def test_the_old_paths_are_quiet_and_light_and_work_in_workers(tmp_path):
    script = """
import sys, warnings
warnings.simplefilter("error")
import porex_taichi, porex_fipy.tables, porex_fipy.output.style
assert not {"numpy", "pydantic", "matplotlib", "fipy", "taichi"} & set(sys.modules)
warnings.resetwarnings()

from joblib import Parallel, delayed
style = porex_fipy.output.style
def label(text):
    return style.label(text)
assert Parallel(2)([delayed(label)("a")]) == ["a"]
"""
    run_afresh(script, tmp_path)


def test_tables_are_read_as_the_release_documents(tmp_path):
    from porex_fipy.tables.measurements import read_curve
    from porex_fipy.tables.source import TableSource, read_table

    (tmp_path / "log.csv").write_text("time [min],inlet [g/L]\n0,1\n2,3\n", encoding="utf-8")
    source = TableSource(file=tmp_path / "log.csv")
    times, values, unit = read_curve(source=source, role="inlet", like=None)
    assert (list(times), list(values), unit) == ([0, 120], pytest.approx([1, 3]), "g/L")
    assert [column.unit for column in read_table(source=source).columns] == ["min", "g/L"]


def test_what_never_existed_is_still_an_error():
    assert find_spec("porex_fipy.tables.nothing") is None
    for module in (porex_fipy, porex_fipy.tables, porex_fipy.tables.source):
        assert not hasattr(module, "nothing")


@pytest.mark.parametrize("package", [porex_fipy, porex_taichi])
def test_no_module_hides_a_public_name_or_is_hidden_by_an_alias(package):
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert modules & set(package.__all__) <= {"closures", "exact"}
    assert not {f"{package.__name__}.{name}" for name in modules} & set(porex_fipy.aliases.ALIASES)
    assert dir(package) == sorted(package.__all__)
