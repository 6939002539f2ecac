"""A whole case, built in Python or loaded from a file."""

import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from porex_fipy.case.solute import check_names
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.toml import CaseFile, Choice, normal_key
from porex_taichi.case.tables import Domain, FlowTable, Grains, RunTable, SoluteTable

_RESERVED_NAMES = {"time", "volume", "porosity", "velocity", "pressure", "solid_fraction", "speed"}
_WITH_UNIT = re.compile(r"\s*[-+.,\d]+(?:[eE][-+]?\d+)?\s*[^\s%\d.,eE+-]")


class Case(CaseFile):
    """A pore-scale experiment: the `domain` and its `grains`, the `flow`, the `solutes` and what to `run`.

    Each table is given as a dictionary. Values are SI or have a unit, unless `units` is "lattice".
    """

    units: Choice[Literal["si", "lattice"]] = "si"
    domain: Domain = Field(default_factory=Domain)
    grains: Grains | None = None
    flow: FlowTable
    solutes: dict[str, SoluteTable] = Field(default_factory=dict)
    run: RunTable = Field(default_factory=RunTable)

    @model_validator(mode="before")
    @classmethod
    def _check_as_typed(cls, table: object) -> object:
        if isinstance(table, Mapping):
            keys = {normal_key(key): value for key, value in table.items()}
            if "bed" in keys:
                raise InputError('this is a continuum case, as it has a table "bed". Use "porex run"')
            if normal_key(keys.get("units")) == "lattice":
                _refuse_units(keys, "")
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        physical = {"domain.voxel_size": self.domain.voxel_size, "run.time_step": self.run.time_step}
        for key, value in physical.items():
            if self.in_lattice_units and value is not None:
                raise InputError(f'{key} is 1 in lattice units. Drop it, or drop units = "lattice"')
        if not self.in_lattice_units and self.domain.voxel_size is None:
            raise InputError(
                'domain.voxel_size is missing. Add it, or put units = "lattice" on the first line'
            )
        if not self.in_lattice_units and self.flow.kinematic_viscosity is None:
            raise InputError('flow.kinematic_viscosity is missing. For water at 20 °C it is "1 mm^2/s"')
        if self.domain.shape is None and not (self.grains and self.grains.file):
            raise InputError("domain.shape is missing. Add the nodes along each axis, such as [240, 24]")
        if self.solutes and self.run.duration is None:
            raise InputError("run.duration is missing. Add how long the solutes are followed")
        if len(set(self.run.sections)) < len(self.run.sections):
            raise InputError("run.sections names one position twice. Keep one")
        for name, solute in self.solutes.items():
            check_names(name, solute.pools, _RESERVED_NAMES)
        return self

    @property
    def in_lattice_units(self) -> bool:
        return self.units == "lattice"

    def solute_unit(self, name: str) -> str:
        """The unit in which a solute's results are written."""
        unit = self.solutes[name].unit
        return unit if unit is not None else "" if self.in_lattice_units else "kg/m^3"

    def on_device(self, **choices: str | int | None) -> "Case":
        """A copy with another `backend`, `precision` or number of `threads`; None keeps the case's own."""
        given = {key: value for key, value in choices.items() if value is not None}
        return self.model_copy(update={"run": RunTable(**dict(self.run) | given)})

    def input_files(self) -> list[Path]:
        """The case's own file, and every file that it names."""
        inlets = [solute.inlet.file for solute in self.solutes.values()]
        files = [self._file, self.grains and self.grains.file, *inlets]
        return [path for path in files if isinstance(path, Path)]

    def blaming(self, key: str) -> AbstractContextManager[None]:
        """Put the file and `key` before the message of any InputError."""
        return under_key(f"{self._file}: {key}" if self._file else key)


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a TOML case file. Bad input raises InputError, which names the key and the remedy."""
    return Case._load(Path(path))


def _refuse_units(value: object, key: str) -> None:
    if isinstance(value, Mapping):
        for name, item in value.items():
            if normal_key(name) not in ("title", "array", "image", "file"):
                _refuse_units(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list | tuple):
        for item in value:
            _refuse_units(item, key)
    elif isinstance(value, str) and (_WITH_UNIT.match(value) or normal_key(key).endswith(".unit")):
        raise InputError(f'{key}: "{value}" has a unit, but the case is in lattice units. Give a bare number')
