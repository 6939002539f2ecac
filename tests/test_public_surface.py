"""Nothing that porex has released goes, and the docs and examples use only what is public."""

import ast
import re
import runpy
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import porex_fipy
from porex_fipy.cli import app

ROOT = Path(__file__).parent.parent
TOOL = runpy.run_path(str(ROOT / "tools" / "public_surface.py"))
PACKAGES = ["porex_fipy", "porex_taichi"]


def lost(package):
    return TOOL["lost"](TOOL["listed"](package), TOOL["surface"](package, whole=True))


@pytest.mark.parametrize("package", PACKAGES)
def test_every_released_name_argument_key_and_flag_remains(package):
    if package == "porex_taichi" and not find_spec("taichi"):
        pytest.skip("needs Taichi")
    assert len(TOOL["listed"](package)) > 300
    gone = lost(package)
    assert not gone, "\n".join(["These were released, and have gone or changed:", *gone])


def test_a_name_argument_attribute_key_and_command_that_go_are_missed(monkeypatch):
    monkeypatch.setattr(porex_fipy, "__all__", [name for name in porex_fipy.__all__ if name != "write_fit"])
    monkeypatch.setattr(porex_fipy.exact, "no_flow", lambda: None)
    monkeypatch.delattr(porex_fipy.Result, "average")
    monkeypatch.delitem(porex_fipy.Run.model_fields, "frames")
    monkeypatch.setattr(app, "registered_commands", app.registered_commands[1:])
    missed = {line.partition(" (")[0] for line in lost("porex_fipy")}
    assert missed >= {
        "porex_fipy.write_fit",
        "porex_fipy.exact.no_flow",
        "porex_fipy.Result.average",
        "porex case: [run.frames]",
        "porex new [--kind VALUE]",
    }


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("a, b=..., d=..., *, c=..., e=...", True),
        ("a=..., b=..., c=..., **more", True),
        ("a, b=...", False),
        ("a, renamed=..., *, c=...", False),
        ("a, d=..., b=..., *, c=...", False),
        ("a, b, *, c=...", False),
        ("a, *, b=..., c=...", False),
        ("a, /, b=..., *, c=...", False),
        ("a, b=..., *, c=..., needed", False),
    ],
)
def test_arguments_may_change_only_so_that_every_call_still_works(now, is_kept):
    assert (TOOL["lost"](["f (a, b=..., *, c=...)"], [f"f ({now})"]) == []) == is_kept


def names_used(code):
    """The dotted names that `code` imports, or takes from a package that it imports."""
    nodes, packages = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            packages |= {alias.asname or alias.name: alias.name for alias in node.names}
    yield from packages.values()
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in packages:
            yield f"{packages[node.value.id]}.{node.attr}"


def test_the_docs_and_examples_use_only_public_names():
    used = {path: set(names_used(path.read_text(encoding="utf-8"))) for path in ROOT.glob("cases/**/*.py")}
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        text = page.read_text(encoding="utf-8")
        used[page] = set(re.findall(r"`(porex_\w+\.\w+)", text))
        for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            used[page] |= set(names_used(block))
    inner = [
        f"{path.name}: {name}"
        for path, names in used.items()
        for name in names
        for package, first in re.findall(r"^(porex_fipy|porex_taichi)\.(\w+)", name)
        if first not in import_module(package).__all__
    ]
    assert inner == []


def test_the_python_page_lists_every_public_name():
    listing = (ROOT / "docs/python.md").read_text(encoding="utf-8").partition("## What is public")[2]
    names = {name for package in PACKAGES for name in import_module(package).__all__}
    assert names - set(re.findall(r"`(\w+)`", listing)) == set()
