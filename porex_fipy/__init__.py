"""Extraction and retention in porous beds, as a FiPy plugin.

Each name is imported when it is first used, so that the commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from porex_fipy import closures, exact
    from porex_fipy.case.bed import Bed, Flow
    from porex_fipy.case.case import Case, load_case
    from porex_fipy.case.pool import Pool
    from porex_fipy.case.run import Run
    from porex_fipy.case.solute import Solute
    from porex_fipy.comparison.comparer import compare
    from porex_fipy.comparison.dispersion import fit_dispersion
    from porex_fipy.comparison.field import read_field
    from porex_fipy.comparison.files import write_comparison
    from porex_fipy.errors import AccuracyWarning, InputError
    from porex_fipy.fitting.files import write_fit
    from porex_fipy.fitting.fitter import fit
    from porex_fipy.fitting.outcome import Fit
    from porex_fipy.flow.for_scripts import solve_darcy
    from porex_fipy.grains.diffusion import GrainDiffusion
    from porex_fipy.grains.laws import Freundlich, Langmuir
    from porex_fipy.meshes.building import read_mesh
    from porex_fipy.report.files import write_results
    from porex_fipy.result import Result
    from porex_fipy.simulation import simulate
    from porex_fipy.sweeping.files import write_sweep
    from porex_fipy.sweeping.sweeper import Sweep, sweep
    from porex_fipy.tables.measurements import Measurements
    from porex_fipy.terms.boundaries import FixedInletTerm, FluxInletTerm, OutletTerm
    from porex_fipy.terms.convection import DarcyConvectionTerm
    from porex_fipy.terms.dispersion import DispersionTerm, dispersion_tensor
    from porex_fipy.terms.exchange import ExchangeTerm, SolidVariable
    from porex_fipy.terms.invasion import ArrivalTime, Invasion

_HOMES = {
    "case.bed": ["Bed", "Flow"],
    "case.case": ["Case", "load_case"],
    "case.pool": ["Pool"],
    "case.run": ["Run"],
    "case.solute": ["Solute"],
    "comparison.comparer": ["compare"],
    "comparison.dispersion": ["fit_dispersion"],
    "comparison.field": ["read_field"],
    "comparison.files": ["write_comparison"],
    "errors": ["AccuracyWarning", "InputError"],
    "fitting.files": ["write_fit"],
    "fitting.fitter": ["fit"],
    "fitting.outcome": ["Fit"],
    "flow.for_scripts": ["solve_darcy"],
    "grains.diffusion": ["GrainDiffusion"],
    "grains.laws": ["Freundlich", "Langmuir"],
    "meshes.building": ["read_mesh"],
    "report.files": ["write_results"],
    "result": ["Result"],
    "simulation": ["simulate"],
    "sweeping.files": ["write_sweep"],
    "sweeping.sweeper": ["Sweep", "sweep"],
    "tables.measurements": ["Measurements"],
    "terms.boundaries": ["FixedInletTerm", "FluxInletTerm", "OutletTerm"],
    "terms.convection": ["DarcyConvectionTerm"],
    "terms.dispersion": ["DispersionTerm", "dispersion_tensor"],
    "terms.exchange": ["ExchangeTerm", "SolidVariable"],
    "terms.invasion": ["ArrivalTime", "Invasion"],
}

__all__ = [
    "AccuracyWarning",
    "ArrivalTime",
    "Bed",
    "Case",
    "DarcyConvectionTerm",
    "DispersionTerm",
    "ExchangeTerm",
    "Fit",
    "FixedInletTerm",
    "Flow",
    "FluxInletTerm",
    "Freundlich",
    "GrainDiffusion",
    "InputError",
    "Invasion",
    "Langmuir",
    "Measurements",
    "OutletTerm",
    "Pool",
    "Result",
    "Run",
    "SolidVariable",
    "Solute",
    "Sweep",
    "closures",
    "compare",
    "dispersion_tensor",
    "exact",
    "fit",
    "fit_dispersion",
    "load_case",
    "read_field",
    "read_mesh",
    "simulate",
    "solve_darcy",
    "sweep",
    "write_comparison",
    "write_fit",
    "write_results",
    "write_sweep",
]


def __getattr__(name: str) -> Any:
    if name in ("closures", "exact"):
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
