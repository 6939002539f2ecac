"""The units in which a result is shown."""

from porex_fipy.files.results.display import LATTICE, DisplayUnit, shown
from porex_fipy.files.units import unit_of
from porex_taichi.case.case import Case


def _shown(case: Case, unit: str) -> DisplayUnit:
    return shown(LATTICE if case.in_lattice_units else unit)


def time_unit(case: Case) -> DisplayUnit:
    return _shown(case, unit_of(case.run.duration) or "s")


def length_unit(case: Case) -> DisplayUnit:
    return _shown(case, next(filter(None, map(unit_of, [*case.run.sections, case.domain.voxel_size])), "m"))


def volume_unit(case: Case) -> DisplayUnit:
    return _shown(case, "mL")


def speed_unit(case: Case) -> DisplayUnit:
    return _shown(case, unit_of(case.flow.darcy_flux) or "m/s")


def solute_unit(case: Case, name: str) -> DisplayUnit:
    return shown(case.solute_unit(name))
