"""Dotted keys of a case: finding them, their units, and changing them."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel

from porex_fipy.case.amounts import RESISTING_KEYS
from porex_fipy.case.case import Case
from porex_fipy.case.pool import InEquilibrium
from porex_fipy.case.profile import Profile
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.sizes import Sizes
from porex_fipy.errors import InputError
from porex_fipy.files.toml import normal_key, read_toml, suggest
from porex_fipy.files.units import Quantity, same_dimension, si_unit, to_si, unit_of
from porex_fipy.report.display import amount_unit, time_unit
from porex_fipy.typing import Json

Name = TypeVar("Name", bound=str | int)
KeyPath = tuple[Any, ...]
"""The names, and list indices from zero, that lead from a case to one of its values."""

_SI_UNITS = {
    "m": [
        "length",
        "layers",
        "depth",
        "thickness",
        "size",
        "grain_diameter",
        "correlation_length",
        "diameter",
        "dispersivity",
        "transverse_dispersivity",
        "radius",
        "position",
    ],
    "m^2": ["area", "permeability"],
    "m^3": ["stop_volume", "fractions", "dead_volume"],
    "s": ["duration", "output_every", "time_step", "time", "empty_bed_contact_time", "ebct"],
    "1/s": ["rate", "decay"],
    "1/m": ["surface"],
    "m/s": ["darcy_flux", "transfer_coefficient", "reference_flux", "lowest_flux"],
    "m^2/s": ["dispersion", "diffusivity", "pore_diffusivity"],
    "kg": ["solid_mass"],
    "kg/m^3": ["bulk_density", "grain_density", "density"],
    "kg/mol": ["molar_mass"],
    "Pa": ["pressure_drop", "pressure"],
    "Pa*s": ["viscosity"],
    "": [
        "porosity",
        "grain_porosity",
        "selectivity",
        "valence",
        "volume_fraction",
        "retardation",
        "partition",
        "exponent",
        "flow_exponent",
        "share",
        "scale",
        "log_std",
    ],
}
CONCENTRATIONS = ("inlet", "initial", "capacity", "reference", "solubility", "limit")

_OPTIONAL_TABLES = {
    ("bed", "compaction"): 'it with a first guess, such as { law = "local", pressure = "12 bar" }',
    ("flow", "pump"): 'it in place of the rate or pressure, such as { pressure = "15 bar", rate = "5 mL/s" }',
}
_OF_THE_SORBENT = ("volume_fraction", "radius", "sizes", "shape", "grain_porosity")


@dataclass(frozen=True)
class Key:
    """A place in a case. `kind` is the field's own name, and `unit` is None where any would do."""

    path: KeyPath
    kind: str
    value: Any
    unit: str | None


def find_key(case: Case, text: str) -> Key:
    """Resolve a key such as `bed.porosity`, `flow.rate.2` or `solutes.dye.inlet.2.time`."""
    words = re.sub(r"\[(\d+)\]", r".\1", text.strip()).split(".")
    node: Any = case
    path: KeyPath = ()
    kind = ""
    while words:
        if isinstance(node, Schedule | Sizes):
            return _entry(case, text, path, node, words)
        if node is None and path in _OPTIONAL_TABLES:
            raise InputError(f"{text}: the case has no {'.'.join(path)}. Add {_OPTIONAL_TABLES[path]}")
        children = children_of(node)
        name, words = _match(text, words, children)
        kind = name if isinstance(node, BaseModel) and name not in ("mean", "median") else kind
        node, path = children[name], (*path, name)
    if isinstance(node, Schedule) and len(node.values) == 1:
        node = Quantity(node.values[0], next(iter(node.units), None))
    is_number = bool(node) and not isinstance(node, InEquilibrium)
    return Key(path, kind, node, unit_of(node) or _usual_unit(case, path, kind, typed=is_number))


def children_of(node: object) -> dict:
    """The values in a table by name, or in a list by index."""
    if isinstance(node, BaseModel):
        return {name: getattr(node, name) for name in type(node).model_fields}
    if isinstance(node, list):
        return dict(enumerate(node))
    return node if isinstance(node, dict) else {}


def _value_at(node: object, path: KeyPath) -> object:
    for name in path:
        node = children_of(node)[name]
    return node


def _match(text: str, words: list[str], children: Collection[Name]) -> tuple[Name, list[str]]:
    """The child that the first words name, and the words left. Names may contain dots."""
    names = {str(name + 1) if isinstance(name, int) else name: name for name in children}
    for spelling in (str, normal_key):
        for count in range(len(words), 0, -1):
            for shown, name in names.items():
                if spelling(shown) == spelling(".".join(words[:count])):
                    return name, words[count:]
    advice = suggest(words[0], names) if names else "End the key before it"
    raise InputError(f'{text}: the case has no "{words[0]}" here. {advice}')


def _entry(case: Case, text: str, path: KeyPath, node: Schedule | Sizes, words: list[str]) -> Key:
    """One number of a schedule's step or of a size class."""
    if node.file is not None:
        raise InputError(f"{text}: these values come from {node.file.name}. Type them as a list to vary one")
    rows, typed = _as_rows(node), _typed_rows(case, path)
    implied = max(len(rows) - len(typed), 0) if typed else 0  # a late first step has one of zero before it
    row, words = _match(text, words, range(len(rows) - implied))
    parts = ["time", "value"] if isinstance(node, Schedule) else ["radius", "share"]
    parts[0] = "depth" if isinstance(node, Profile) else parts[0]
    part, words = _match(text, words or ["value" if "value" in parts else "radius"], parts)
    if words:
        _match(text, words, {})
    column, kind = parts.index(part), path[-1] if part == "value" else part
    value = rows[row + implied][column]
    unit = unit_of(to_si(typed[row][column]) if len(typed) + implied == len(rows) else value)
    if part == "time" and not (typed or unit):
        unit = time_unit(case).unit
    unit = unit or _usual_unit(case, path, kind, typed=bool(value))
    return Key((*path, row + implied, column), kind, value, unit)


def _as_rows(node: Schedule | Sizes) -> list[list[float]]:
    if isinstance(node, Sizes):
        return [list(pair) for pair in zip(node.radii, node.shares, strict=True)]
    return [list(step) for step in node.steps()]


def _typed_rows(case: Case, path: KeyPath) -> list:
    """A list as it stands in the case's file, which alone knows the unit of each entry."""
    if case._file is None or not case._file.is_file():
        return []
    node: object = read_toml(case._file)
    for name in path:
        node = node.get(typed_name(node, name)) if isinstance(node, dict) else None
    return node if isinstance(node, list) else []


def typed_name(table: Collection[str], name: str) -> str:
    """`name` in the spelling that a TOML table uses for it."""
    return name if name in table else next((key for key in table if normal_key(key) == name), name)


def _usual_unit(case: Case, path: KeyPath, kind: str, typed: bool) -> str | None:
    """SI for a bare number, and the solute's own unit for an amount that was left out."""
    if path[0] == "flow" and {"rate", "cup_rate"} & set(path):
        return "s" if kind == "time" else "m^3/s"
    if kind == "dead_volume" and not typed:
        return "mL"
    if kind == "temperature":
        return "K" if typed else "°C"
    if path[0] == "solutes" and kind in (*CONCENTRATIONS, "mass", "affinity", "production", *RESISTING_KEYS):
        solute = case.solutes[path[1]]
        unit, per_time = solute.unit, f"{solute.unit or 1}/{time_unit(case).unit}"
        if kind == "capacity" and solute.pools[path[3]].isotherm == "ion_exchange":
            unit = "eq/L"
        forms = {"mass": amount_unit(unit).unit, "affinity": f"1/({unit or 1})", "production": per_time}
        forms |= dict.fromkeys(RESISTING_KEYS, "mL/g" if same_dimension(unit, "g/L") else forms["affinity"])
        unit = forms.get(kind, unit)
        return si_unit(unit) if typed else unit
    return next((unit for unit, kinds in _SI_UNITS.items() if kind in kinds), None)


def plain_unit(case: Case, key: Key) -> str:
    """The one in which to show bare numbers, whatever the case has typed for this key."""
    return _usual_unit(case, key.path, key.kind, typed=False) or ""


def with_values(case: Case, values: Mapping[KeyPath, object]) -> Case:
    """A checked copy of the case. Unlike `Case.changed`, it reaches into lists, schedules and sizes."""
    changes: Json = {}
    values = {own: value for path, value in values.items() for own in _in_rivals(case, path)} | dict(values)
    for path, value in values.items():
        depth = next((i for i, name in enumerate(path) if isinstance(name, int)), len(path))
        holder, original = ".".join(path[:depth]), _value_at(case, path[:depth])
        changes[holder] = _replaced(changes.get(holder, original), path[depth:], value)
        if isinstance(original, Sizes) and path[depth + 1 :] == (1,):
            _share_the_rest(
                changes[holder], [p[depth] for p in values if p[:depth] + p[-1:] == (*path[:depth], 1)]
            )
    return case.changed(changes)


def _in_rivals(case: Case, path: KeyPath) -> Iterator[KeyPath]:
    """Where competing solutes state the same key, if it describes the sorbent that they share."""
    if len(path) < 5 or path[:3:2] != ("solutes", "pools"):
        return
    pool, shared = case.solutes[path[1]].pools[path[3]], list(_OF_THE_SORBENT)
    if pool.isotherm == "ion_exchange":
        shared += ["capacity", "diffusivity"] if pool.grain_porosity else ["capacity"]
    for name, solute in case.solutes.items() if pool.competes and path[4] in shared else ():
        rival = solute.pools.get(path[3])
        if rival and rival.competes and (path[4] != "capacity" or rival.capacity is not None):
            own = ("solutes", name, *path[2:])
            with suppress(KeyError):  # it may give its values by other regions
                _value_at(case, own[:5] if path[4] == "sizes" else own)
                yield own


def _replaced(node: object, path: KeyPath, value: object) -> object:
    if not path:
        return value
    if isinstance(node, Schedule | Sizes):
        node = _as_rows(node)
    child = _replaced(children_of(node)[path[0]], path[1:], value)
    if isinstance(node, BaseModel):
        return type(node)(**{name: getattr(node, name) for name in node.model_fields_set} | {path[0]: child})
    if isinstance(node, dict):
        return node | {path[0]: child}
    return [child if index == path[0] else item for index, item in children_of(node).items()]


def _share_the_rest(rows: list[list[float]], chosen: list[int]) -> None:
    """Scale the other size classes, so that the shares still add up to one."""
    others = [row for index, row in enumerate(rows) if index not in chosen]
    rest, total = 1 - sum(to_si(rows[index][1], "") for index in chosen), sum(row[1] for row in others)
    for row in others:
        row[1] *= rest / total


def with_shared_unit(texts: list[str]) -> list[str]:
    """Give bare numbers the unit of the last text that has one: 1 and 2 mm are 1 mm and 2 mm."""
    parts = [re.fullmatch(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*(.*)", text.strip()) for text in texts]
    unit = next((part[1] for part in reversed(parts) if part and part[1]), "")
    return [
        f"{text.strip()} {unit}".strip() if part and not part[1] else text.strip()
        for text, part in zip(texts, parts, strict=True)
    ]
