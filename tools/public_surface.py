"""Add the public surface of a checkout to tests/public_surface.txt, which a test then holds.

python tools/public_surface.py CHECKOUT

Run it at each release. It only adds, and refuses a checkout that lacks something already listed.
"""

import ast
import inspect
import os
import pkgutil
import re
import runpy
import sys
from enum import EnumType
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Literal, Protocol, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from typer.main import get_command

ROOT = Path(__file__).resolve().parent.parent
LIST = ROOT / "tests" / "public_surface.txt"
HEADING = """\
# What porex has released, and so keeps. tools/public_surface.py adds to this list; nothing leaves it.
# f().a is an attribute of what f returns, and a.b is also one of each item, if a holds several.
# In a case, * is any name. Brackets mark a key, flag or argument that may be left out.
"""
COMMANDS = {"porex_fipy": "porex", "porex_taichi": "porex-lbm"}
# The docs describe what these attributes hold or these methods return, so its attributes are public too.
RECORDS = {"columns", "comparisons", "converge", "convergence", "ledger", "ledgers", "norms", "numerics"}
RECORDS |= {"parameters", "profiles", "sections", "shapes", "solutes"}
# Methods by which porex's own classes call each other, with inner objects. No page of the docs names them.
PLUMBING = {"before_assembly", "before_step", "cell_operator", "constrained_operator", "on_patch", "record"}
PLUMBING |= {
    "drive",
    "packed",
    "restored",
    "SolidVariable.model",
    "SolidVariable.source",
    "SolidVariable.transfers",
}
PLUMBING |= {"crew", "workers"}  # the argument of `solve` by which the command hands it the ranks
# The class that a function returns and the table of its **options, where its signature does not say.
UNSTATED = {"porex_taichi.properties": ("Properties", "Request")}
_SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__"}


def surface(package, *, whole=False):
    """One line for each public thing. `whole` adds what may stand in for one, such as an inherited method."""
    top = import_module(package)
    for name in top.__all__:
        thing = getattr(top, name)
        if inspect.ismodule(thing):
            yield from _module(thing.__name__, whole)
        else:
            yield from _thing(f"{package}.{name}", thing, whole)
    for path, homes in _aliases().items():
        if homes and path.startswith(package):
            yield from _module(path, whole)
    yield from _case(package, whole)
    yield from _commands(COMMANDS[package], import_module(f"{package}.cli").app, whole)


def listed(package):
    lines = LIST.read_text(encoding="utf-8").splitlines() if LIST.exists() else []
    return [line for line in lines if line.startswith((f"{package}.", f"{COMMANDS[package]} "))]


def lost(promised, present):
    """The lines of `promised` that `present` no longer keeps."""
    now = dict(map(_split, present))
    return [
        line
        for line, (name, arguments) in zip(promised, map(_split, promised), strict=True)
        if name not in now or not _takes_the_same_calls(arguments, now[name])
    ]


def _split(line):
    """A line's name, and its arguments if it is that of a callable."""
    name, mark, arguments = line.partition(" (")
    return name, arguments[:-1] if mark else None


def _takes_the_same_calls(old, new):
    if old is None or old == new:
        return True
    if new is None:
        return False
    old, new = (inspect.signature(eval(f"lambda {text}: None")).parameters for text in (old, new))
    for position, was in enumerate(old.values()):
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            kept = any(now.kind == was.kind for now in new.values())
        elif kept := was.name in new:
            now = new[was.name]
            in_place = was.kind == was.KEYWORD_ONLY or list(new).index(was.name) == position
            kept = in_place and now.kind in (was.kind, now.POSITIONAL_OR_KEYWORD)
            kept &= was.default is was.empty or now.default is not now.empty
        if not kept:
            return False
    added = [now for now in new.values() if now.name not in old]
    return all(now.default is not now.empty or str(now).startswith("*") for now in added)


# Names, arguments and attributes


@cache
def _aliases():
    """This checkout's table, read without its importer, which would hide an older checkout's modules."""
    finders = list(sys.meta_path)
    table = runpy.run_path(ROOT / "porex_fipy" / "aliases.py")["ALIASES"]
    sys.meta_path[:] = finders
    return table


def _module(path, whole):
    """What a module defines. An alias defines nothing, so it promises no more than its module did."""
    module = import_module(path)
    names = list(vars(module)) if whole else _assigned(_tree(module)) if hasattr(module, "__file__") else []
    for name in names:
        if not name.startswith("_"):
            yield from _thing(f"{path}.{name}", getattr(module, name), whole)


def _thing(path, thing, whole):
    if not _is_ours(thing) or Protocol in getattr(thing, "__bases__", ()):
        yield path
        return
    yield path if _is_table(thing) else path + _arguments(thing)
    if inspect.isclass(thing):
        yield from _members(path, thing, whole)
    elif path in UNSTATED:
        returned, options = UNSTATED[path]
        yield from _held(f"{path}()", returned, thing.__module__, whole)
        yield from _keys(f"{path} option: ", _resolve(options, inspect.getmodule(thing)), set(), whole)
    else:
        yield from _held(f"{path}()", thing.__annotations__.get("return"), thing.__module__, whole)


def _held(path, annotation, module, whole):
    """The members of each of our classes that `annotation` names, unless it is listed by its own name."""
    for word in re.findall(r"\w+", inspect.formatannotation(annotation)):
        held = _resolve(word, sys.modules[module])
        if _is_ours(held) and inspect.isclass(held) and (whole or not _is_public(held)):
            yield from _members(path, held, whole)


def _members(path, cls, whole):
    members = {}
    for base in reversed(cls.__mro__):
        if _is_ours(base) or whole:
            members |= dict.fromkeys([*vars(base), *_attributes(base)], base)
    for name, base in members.items():
        is_private = name.startswith(("_", "model_")) and name not in _SPECIAL
        if is_private or {name, f"{cls.__name__}.{name}"} & PLUMBING:
            continue
        member, annotation, inner = vars(base).get(name), _attributes(base).get(name), f"{path}.{name}"
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            yield inner + _arguments(getattr(base, name), is_method=inspect.isfunction(member))
            annotation, inner = inspect.get_annotations(getattr(base, name)).get("return"), f"{inner}()"
        else:
            yield inner
        if isinstance(member, property | cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            annotation = getattr(getter, "__annotations__", {}).get("return")
        if name in RECORDS and not _is_table(cls) and f".{name}" not in path:
            yield from _held(inner, annotation, base.__module__, whole)


def _arguments(function, is_method=False):
    try:
        parameters = list(inspect.signature(function).parameters.values())[is_method:]
    except ValueError:  # an exception takes anything
        return ""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in parameters
        if p.name not in PLUMBING
    ]
    return " " + str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


@cache
def _attributes(cls):
    """The fields of a class, and whatever its methods assign to `self`, with their annotations."""
    if not cls.__module__.startswith(("porex_", "fipy.")):
        return {}
    found = {}
    for definition in _tree(sys.modules[cls.__module__]).body:
        if isinstance(definition, ast.ClassDef) and definition.name == cls.__name__:
            for node in ast.walk(definition):
                match node:
                    case ast.AnnAssign(target=ast.Attribute(value=ast.Name(id="self"), attr=name)):
                        found[name] = ast.unparse(node.annotation)
                    case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                        found.setdefault(node.attr)
    return found | inspect.get_annotations(cls)


@cache
def _tree(module):
    return ast.parse(Path(module.__file__).read_text(encoding="utf-8"))


def _assigned(tree):
    for node in tree.body:
        match node:
            case (
                ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.AnnAssign(target=ast.Name(id=name))
            ):
                yield name
            case ast.Assign(targets=[ast.Name(id=name)]):
                yield name


def _resolve(word, module):
    """What `word` means in `module`, even if only type checkers import it."""
    if hasattr(module, word):
        return getattr(module, word)
    for block in _tree(module).body:
        for node in block.body if isinstance(block, ast.If) else []:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("porex_"):
                for alias in node.names:
                    if (alias.asname or alias.name) == word:
                        return getattr(import_module(node.module), alias.name)
    return None


def _is_ours(thing):
    is_defined = inspect.isclass(thing) or inspect.isfunction(thing)
    return is_defined and thing.__module__.startswith("porex_")


def _is_public(cls):
    package = sys.modules[cls.__module__.partition(".")[0]]
    return cls.__name__ in package.__all__ and getattr(package, cls.__name__) is cls


# Keys and flags


def _is_table(thing):
    return inspect.isclass(thing) and get_origin(thing) is None and issubclass(thing, BaseModel)


def _case(package, whole):
    """Some keys take a value or a table. No annotation leads to that table, so its first key names it."""
    label, reached = f"{COMMANDS[package]} case", set()
    yield from _keys(f"{label}: ", import_module(package).Case, reached, whole)
    folder = import_module(f"{package}.case")
    for inner in pkgutil.iter_modules(folder.__path__):
        module = import_module(f"{folder.__name__}.{inner.name}")
        for _, table in inspect.getmembers(module, _is_table):
            is_listed = any(issubclass(known, table) for known in reached)
            if whole or (table.__module__ == module.__name__ and not is_listed):
                for key in list(table.model_fields)[: None if whole else 1]:
                    yield from _keys(f"{label}, in a table with {key}: ", table, set(), whole)


def _keys(label, table, reached, whole, path=""):
    reached.add(table)
    table.model_rebuild()
    for name, field in table.model_fields.items():
        yield from _optional(label, path + name, field.is_required(), whole)
        yield from _values(label, field.annotation, reached, whole, path + name)


def _values(label, annotation, reached, whole, key):
    if _is_table(annotation):
        yield from _keys(label, annotation, reached, whole, f"{key}.")
    elif get_origin(annotation) is Literal:
        yield from (f"{label}{key} = {choice}" for choice in get_args(annotation))
    else:
        for inner in get_args(annotation):
            yield from _values(label, inner, reached, whole, key + ".*" * (get_origin(annotation) is dict))


def _commands(program, app, whole):
    group = get_command(app)
    for name, command in {"": group, **group.commands}.items():
        label, position = f"{program} {name}".strip() + " ", 0
        yield from [label.strip()] if name else []
        types = get_type_hints(inspect.unwrap(command.callback))
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                position += 1
                forms = [f"ARGUMENT{position}" + "..." * (parameter.nargs == -1)]
            else:
                value = "" if parameter.is_flag else " VALUE" * parameter.nargs + "..." * parameter.multiple
                forms = [flag + value for flag in parameter.opts + parameter.secondary_opts]
            for form in forms:
                yield from _optional(label, form, parameter.required, whole)
                if isinstance(choices := types.get(parameter.name), EnumType):
                    yield from (f"{label}{form} = {choice.value}" for choice in choices)


def _optional(label, name, is_required, whole):
    if is_required or whole:
        yield label + name
    if not is_required:
        yield f"{label}[{name}]"


def main(checkout):
    os.environ["TI_SKIP_VERSION_CHECK"] = "ON"
    sys.path.insert(0, str(checkout))
    lines = []
    for package in COMMANDS:
        if Path(import_module(package).__file__).parents[1] != checkout:
            sys.exit(f"error: {checkout} holds no {package}. Name a checkout of porex")
        if gone := lost(listed(package), surface(package, whole=True)):
            sys.exit("\n  ".join([f"error: {checkout} lacks, or has changed:", *gone]))
        lines += [*listed(package), *surface(package)]
    newest = {_split(line)[0]: line for line in lines}.values()
    ordered = sorted(newest, key=lambda line: re.sub(r"[][]", "", line))
    LIST.write_text(HEADING + "".join(f"{line}\n" for line in ordered), encoding="utf-8")
    print(f"{LIST} has {len(ordered)} entries")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
