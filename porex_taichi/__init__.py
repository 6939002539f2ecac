"""Flow and extraction between the grains, by the lattice Boltzmann method in Taichi.

Each name is imported when it is first used, so that geometry and cases work without Taichi.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from porex_taichi.case.case import Case, load_case
    from porex_taichi.engine.device import Device
    from porex_taichi.flow import Flow
    from porex_taichi.geometry.domain import Geometry
    from porex_taichi.geometry.grains import grain_lattice, grains_at, random_pack
    from porex_taichi.images.reading import read_image
    from porex_taichi.limits import DivergedError
    from porex_taichi.matching import matching_case
    from porex_taichi.pool import Pool
    from porex_taichi.report.files import run_case
    from porex_taichi.sample.measure import properties
    from porex_taichi.simulation import simulate
    from porex_taichi.solute import Solute
    from porex_taichi.upscaling import upscale

_HOMES = {
    "Case": "case.case",
    "Device": "engine.device",
    "DivergedError": "limits",
    "Flow": "flow",
    "Geometry": "geometry.domain",
    "Pool": "pool",
    "Solute": "solute",
    "grain_lattice": "geometry.grains",
    "grains_at": "geometry.grains",
    "load_case": "case.case",
    "matching_case": "matching",
    "properties": "sample.measure",
    "random_pack": "geometry.grains",
    "read_image": "images.reading",
    "run_case": "report.files",
    "simulate": "simulation",
    "upscale": "upscaling",
}

__all__ = [
    "Case",
    "Device",
    "DivergedError",
    "Flow",
    "Geometry",
    "Pool",
    "Solute",
    "grain_lattice",
    "grains_at",
    "load_case",
    "matching_case",
    "properties",
    "random_pack",
    "read_image",
    "run_case",
    "simulate",
    "upscale",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
