"""A whole case, built in Python or loaded from a file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from porex_fipy.case.amounts import POOL, SOLID, is_per_mass
from porex_fipy.case.bed import DENSITY_KEYS, Bed
from porex_fipy.case.flow import Flow
from porex_fipy.case.placing import require_column_values
from porex_fipy.case.run import Run
from porex_fipy.case.solute import Solute, check_names
from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.companions import companion_files
from porex_fipy.files.tables.measurements import Measurements
from porex_fipy.files.text.messages import warn_once
from porex_fipy.files.toml import CaseFile, leaves, normal_key, suggest, validate
from porex_fipy.typing import Json

_RESERVED_NAMES = {"time", "volume", "porosity", "velocity", "permeability", "pressure", "arrival_time"}


def _as_tables(given: object) -> list[object]:
    """Take a file name or one table where a list of tables is meant."""
    entries = given if isinstance(given, list | tuple) else [given]
    return [{"file": entry} if isinstance(entry, str | Path) else entry for entry in entries]


class Case(CaseFile):
    """Everything that `simulate` needs. Its parts may be given as objects or as dictionaries.

    `solutes` are by name, and `measurements` are the tables that results are compared with.
    """

    bed: Bed
    flow: Flow
    solutes: dict[str, Solute]
    run: Run
    measurements: Annotated[list[Measurements], BeforeValidator(_as_tables)] = Field(default_factory=list)

    @classmethod
    def _advice(cls, key: str) -> str:
        if key in ("domain", "grains"):
            return 'That is a table of a pore-scale case. Use "porex-lbm run" for those'
        return super()._advice(key)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.solutes:
            raise InputError("solutes: at least one is needed. Add a table such as [solutes.caffeine]")
        for name, solute in self.solutes.items():
            check_names(name, solute.pools, _RESERVED_NAMES)
            if self.flow.start == "dry" and solute.initial != 0:
                raise InputError(
                    f"solutes.{name}.initial: a dry bed has no liquid at the start. "
                    'Use flow.start = "wet", or load a pool with its own initial or mass'
                )
        self._weigh_solutes()
        self._check_resistance()
        if self.bed.mesh is None:
            self._check_column()
        elif self.run.cells is not None:
            raise InputError("run.cells is for a column: bed.mesh has its own cells. Leave it out")
        for table in self.measurements:
            table.require_one("position", "point", optional=True)
            if table.point is not None and table.point not in self.run.points:
                advice = suggest(table.point, self.run.points) if self.run.points else "Add it there"
                raise InputError(f'measurements: run.points has no point "{table.point}". {advice}')
        return self

    def _check_resistance(self) -> None:
        pushing, has_permeability = self.flow.pushing_key, self.bed.given("permeability", "grain_diameter")
        if pushing and not has_permeability:
            raise InputError(
                f"flow.{pushing} needs bed.permeability or bed.grain_diameter. Add one, or give flow.rate"
            )
        if self.flow.face_flows is not None and (self.flow_pattern_varies or self.bed.compaction):
            raise InputError(
                'flow.face_flows fixes the flow, so it cannot follow resistance = "wetted", compaction, '
                "thickening, blocking or a permeability_law. Leave those out, or give bed.permeability in "
                "place of face_flows"
            )
        if self.bed.compaction and not (has_permeability and self.flow.known_viscosity):
            raise InputError(
                "bed.compaction follows the pressure drop, which needs bed.permeability or "
                "bed.grain_diameter, and flow.viscosity or flow.temperature. Add them"
            )

    @property
    def resistance_varies(self) -> bool:
        """Whether μ / k follows the solutes, or the time since wetting."""
        return self.bed.permeability_law is not None or any(
            solute.thickening or any(pool.blocking for pool in solute.pools.values())
            for solute in self.solutes.values()
        )

    @property
    def flow_pattern_varies(self) -> bool:
        """Whether the paths of the flow through a mesh change during the run."""
        return self.bed.mesh is not None and (self.resistance_varies or self.flow.wets_gradually)

    def _weigh_solutes(self) -> None:
        """Tell each solute whether the solid's mass is known, and refuse values that need it otherwise."""
        weighed = bool(self.bed.given(*DENSITY_KEYS))
        for name, solute in self.solutes.items():
            try:
                self.solutes[name] = solute = solute.on_solid(weighed)
            except InputError as error:
                raise InputError(f"solutes.{name}: {error}") from None
            for key, unit, reading in solute.readings():
                if reading.basis == SOLID and not weighed:
                    raise InputError(
                        f'solutes.{name}.{key}: "{unit}" is per mass of solid, which needs bed.bulk_density '
                        "or bed.solid_mass. Add one, or give the value per volume of the pool"
                    )
                is_loading = key.startswith("pools.") and key.endswith((".initial", ".capacity"))
                if weighed and is_loading and reading.basis == POOL and is_per_mass(unit):
                    warn_once(
                        f'solutes.{name}.{key}: "{unit}" is read in the solute\'s own unit, per volume of '
                        'the pool. For an amount per mass of solid, write it like "mg/kg"'
                    )

    def _check_column(self) -> None:
        if self.run.points or self.run.slice_through:
            key = "points" if self.run.points else "slice_through"
            raise InputError(f"run.{key} needs bed.mesh. In a column, give depths as run.sections")
        for key in self.flow.given("inlet", "outlet", "face_flows"):
            raise InputError(f"flow.{key} needs bed.mesh: a column is fed at one end. Leave it out")
        require_column_values(self.bed, self.solutes)
        depths: dict[str, Sequence[float | None]] = {
            "run.sections": self.run.sections,
            "measurements": [m.position for m in self.measurements],
        }
        for key, positions in depths.items():
            if any((position or 0) > self.bed.length * (1 + 1e-9) for position in positions):
                raise InputError(f"{key}: a position lies beyond the bed's length of {self.bed.length:g} m")

    @property
    def sections(self) -> list[float]:
        """The depths at which curves are recorded: `run.sections`, then those of measurements."""
        measured = [table.position for table in self.measurements if table.position is not None]
        return list(dict.fromkeys([*self.run.sections, *measured]))

    def changed(self, changes: Mapping[str, object]) -> Case:
        """A checked copy with other values, such as `{"bed.porosity": 0.4}`. None removes a key."""
        table = _as_table(self)
        for key, value in changes.items():
            holder, last = locate(table, key)
            holder[last] = value
            if value is None:
                del holder[last]
        copy = validate(Case, table, self._file) if self._file else Case(**table)
        copy._file = self._file
        return copy

    def _by_volume(self) -> Case:
        """For solvers, with volumes for weights of liquid. `Flow.volume_rate` converts the schedules."""
        keys = self.run.given("stop_volume", "fractions")
        run = self.run.model_copy(update={key: self.flow.as_volume(getattr(self.run, key)) for key in keys})
        return self.model_copy(update={"flow": self.flow.by_volume(), "run": run})

    def input_files(self) -> list[Path]:
        """The case's own file, and every file that it names."""
        paths = [self._file]
        for value in leaves(_as_table(self)):
            if isinstance(value, Path):
                paths += [value, *companion_files(value)]
            paths.append(getattr(value, "file", None))
        return [path for path in paths if path is not None]

    @contextmanager
    def naming_its_file(self) -> Iterator[None]:
        """Put the file's name before the message of any InputError."""
        try:
            yield
        except InputError as error:
            if self._file is None or str(error).startswith(str(self._file)):
                raise
            error.args = (f"{self._file}: {error}",)  # its class tells a fit a slow run from a bad one
            raise


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a TOML case file. Bad input raises InputError, which names the key and the remedy."""
    return Case._load(Path(path))


def locate(table: Json, key: str) -> tuple[Json, str]:
    """The table that holds a dotted key, and the key's last part. Names may contain dots."""
    rest = key
    while "." in rest:
        tables = [name for name, value in table.items() if isinstance(value, dict)]
        matches = [name for name in tables if rest.startswith(name + ".")]
        matches = matches or [name for name in tables if normal_key(rest).startswith(normal_key(name) + ".")]
        if not matches:
            word = rest.split(".")[0]
            advice = suggest(word, tables) if tables else "Give all its keys at once, as a dictionary"
            raise InputError(f'{key}: the case has no table "{word}" here. {advice}')
        name = max(matches, key=len)
        table, rest = table[name], rest[len(name) + 1 :]
    same = [name for name in table if normal_key(name) == normal_key(rest)]
    return table, rest if rest in table or not same else same[0]


def _as_table(value: object) -> Any:
    if isinstance(value, Measurements):
        return value
    if isinstance(value, BaseModel):
        keys = [key for key in type(value).model_fields if key in value.model_fields_set]
        return {key: _as_table(getattr(value, key)) for key in keys}
    if isinstance(value, dict):
        return {key: _as_table(item) for key, item in value.items()}
    return value
