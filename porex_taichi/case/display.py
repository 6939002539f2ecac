"""The units in which a result is shown."""

from typing import NamedTuple

from porex_fipy.files.units import scale_of, unit_of
from porex_taichi.case.case import Case

LATTICE = "lu"


class Shown(NamedTuple):
    unit: str
    scale: float


def _shown(case: Case, unit: str) -> Shown:
    return Shown(LATTICE, 1.0) if case.in_lattice_units else Shown(unit, scale_of(unit))


def time_unit(case: Case) -> Shown:
    return _shown(case, unit_of(case.run.duration) or "s")


def length_unit(case: Case) -> Shown:
    return _shown(case, next(filter(None, map(unit_of, [*case.run.sections, case.domain.voxel_size])), "m"))


def volume_unit(case: Case) -> Shown:
    return _shown(case, "mL")


def speed_unit(case: Case) -> Shown:
    return _shown(case, unit_of(case.flow.darcy_flux) or "m/s")


def solute_unit(case: Case, name: str) -> Shown:
    unit = case.solute_unit(name)
    return Shown(unit, scale_of(unit) if unit else 1.0)
