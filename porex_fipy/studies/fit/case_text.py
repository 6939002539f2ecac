"""A case as TOML. The text of its own file is kept wherever the case still agrees with it."""

import math
import os
from collections.abc import MutableMapping, MutableSequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel

from porex_fipy.case.case import Case, load_case
from porex_fipy.case.profile import Profile
from porex_fipy.case.rate_law import UserLaw
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.sizes import Sizes
from porex_fipy.case.spatial import units_in
from porex_fipy.files.paths import typed_path
from porex_fipy.files.toml import normal_key, toml_text
from porex_fipy.files.units import Quantity, to_si, unit_of
from porex_fipy.files.units.exponent import has_exponent
from porex_fipy.studies.key_values import in_unit
from porex_fipy.studies.keys import typed_name
from porex_fipy.typing import Json

_LAW_KEYS = ("rate_law", "permeability_law")
_PATH_KEYS = ("file", "mesh", "measurements", *_LAW_KEYS)


class NotWritableError(ValueError):
    """A part of a case that was built in Python, and has no form in a file."""


def case_text(case: Case, folder: Path) -> str:
    """The text of a case file that will lie in `folder`."""
    if case._file is None or not case._file.is_file():
        return tomlkit.dumps(_plain(case, folder))
    document = tomlkit.parse(toml_text(case._file))
    _move_paths(document, "", case._file.parent, folder)
    _update(document, load_case(case._file), case, folder)
    return tomlkit.dumps(document)


def _path_from(folder: Path, file: Path) -> str:
    """Relative, so that a project can be moved, unless the two share nothing but the root."""
    folder, file = folder.resolve(), file.resolve()
    related = folder.parts[:2] == file.parts[:2]
    return (Path(os.path.relpath(file, folder)) if related else file).as_posix()


def _move_paths(node: MutableMapping | MutableSequence, key: str, home: Path, folder: Path) -> None:
    """Rewrite the relative paths below `key`, which led from `home`, to lead from `folder`."""
    for name, item in list(node.items() if isinstance(node, MutableMapping) else enumerate(node)):
        own = key if isinstance(name, int) else normal_key(name)
        if isinstance(item, MutableMapping | MutableSequence):
            if key != "measurements" or own not in ("columns", "units", "where", "c0"):
                _move_paths(item, own, home, folder)
        elif isinstance(item, str) and own in _PATH_KEYS:
            text, colon, function = item.rpartition(":") if own in _LAW_KEYS else (item, "", "")
            if not (file := typed_path(text, home)).is_absolute():
                node[name] = _path_from(folder, home / file) + colon + function


def _given(node: object) -> Json | None:
    if isinstance(node, BaseModel):
        names = [name for name in type(node).model_fields if name in node.model_fields_set]
        return {name: getattr(node, name) for name in names if getattr(node, name) is not None}
    return node if isinstance(node, dict) else None


def _update(table: MutableMapping, old: object, new: object, folder: Path) -> None:
    """Change those keys of a TOML table, which was read as `old`, in which `new` differs."""
    before, after = _given(old) or {}, _given(new) or {}
    for name in before.keys() - after.keys():
        table.pop(typed_name(table, name), None)
    for name, value in after.items():
        key, earlier = typed_name(table, name), before.get(name)
        if isinstance(table.get(key), MutableMapping) and _given(value) is not None and earlier is not None:
            _update(table[key], earlier, value, folder)
        elif name == "partition" and before.get("exponent") != after.get("exponent") and _has_power(value):
            table[key] = _plain(value, folder)  # the typed unit may hold the old exponent
        elif earlier is not None and (np.all(earlier == value) or _both_nan(earlier, value)):
            continue
        elif not (isinstance(value, Schedule) and _update_steps(table.get(key), earlier, value)):
            plain = _plain(value, folder)
            if name == "measurements":
                table.pop(key, None)  # a list of tables cannot stand where a plain key did
            table[key] = plain


def _has_power(value: Any) -> bool:
    return any(map(has_exponent, units_in(value)))


def _both_nan(*values: object) -> bool:
    return all(isinstance(value, float) and math.isnan(value) for value in values)


def _update_steps(typed: object, old: Any, new: Schedule) -> bool:
    """Change single numbers of a typed schedule, each in its own unit."""
    if not isinstance(typed, MutableSequence) or len(old.times) != len(new.times) or new.ramps:
        return False
    implied = len(new.times) - len(typed)
    if implied and new.values[0]:
        return False
    for row, step in enumerate(typed, implied):
        for column, (before, after) in enumerate(((old.times, new.times), (old.values, new.values))):
            if before[row] != after[row]:
                step[column] = _number(Quantity(after[row], to_si(step.unwrap()[column]).unit))
    return True


def _number(value: float) -> float | str:
    unit = unit_of(value)
    if math.isinf(value):
        return "instant"
    if math.isnan(value):
        return "equilibrium"
    return f"{in_unit(value, unit):.10g} {unit}" if unit else float(f"{value:.10g}")


def _plain(value: object, folder: Path) -> Any:
    """A part of a case in TOML's own types."""
    if (given := _given(value)) is not None:
        return {str(name): _plain(item, folder) for name, item in given.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, folder) for item in value]
    if isinstance(value, Path):
        return _path_from(folder, value)
    if isinstance(value, float):
        return _number(value)
    if isinstance(value, str | int):
        return value
    if isinstance(value, Sizes):
        return _plain(list(zip(value.radii, value.shares, strict=True)), folder)
    if isinstance(value, UserLaw) and value.file is not None:
        return f"{_path_from(folder, value.file)}:{value.name}"
    if isinstance(value, Schedule) and not value.ramps:
        usual = "m" if isinstance(value, Profile) else "s"
        steps = [[_number(Quantity(at, at.unit or usual)), _number(level)] for at, level in value.steps()]
        return steps if len(steps) > 1 else steps[0][1]
    kinds = {UserLaw: "a rate law or a permeability law", Schedule: "a table of values against time"}
    raise NotWritableError(kinds.get(type(value), f"a {type(value).__name__}"))
