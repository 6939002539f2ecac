"""The continuum case that stands for a pore-scale one, with the geometry that was really used."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import tomlkit
from numpy.typing import NDArray

from porex_fipy.case.case import locate
from porex_fipy.errors import InputError
from porex_fipy.files.results.display import DisplayUnit
from porex_fipy.files.toml import read_toml
from porex_fipy.typing import Json
from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales, node_size, solute_unit, time_unit
from porex_taichi.geometry.domain import Geometry
from porex_taichi.lattice.build import build_geometry, build_pool

Table = Json
TomlTable = TypeVar("TomlTable", tomlkit.TOMLDocument, tomlkit.items.Table)
PerSolute = float | Mapping[str, float]

_VAST = 1e7  # a factor that makes a term of the exchange negligible
_LEAST_SOLID = 1e-6  # a continuum bed cannot be all liquid
_COMMENTS = {
    "porosity": "the share of nodes that are open to the flow",
    "surface": "per bed volume, as the lattice measures it",
    "volume_fraction": "the share of the bed that holds solute",
}
_LATTICE_NOTE = "Lattice units are written as SI: a node is 1 m and a step is 1 s."


def matching_case(
    case: Case,
    geometry: Geometry | None = None,
    *,
    dispersion: PerSolute | None = None,
    transfer_coefficient: PerSolute | None = None,
    darcy_flux: float | None = None,
) -> Table:
    """The tables of a continuum case, for `porex_fipy.Case(**tables)` or `case_text`.

    `dispersion` is D*, by default the molecular diffusivity, and `transfer_coefficient` is by default the
    pool's own. Each is one value or one per solute, in the case's units. A flow that is driven by a body
    force needs the `darcy_flux` that it reached.
    """
    darcy_flux = case.flow.darcy_flux if darcy_flux is None else darcy_flux
    if darcy_flux is None:
        raise InputError("a body force does not say how fast the liquid flows. Pass the run's darcy_flux")
    if not case.solutes:
        raise InputError("a continuum case needs a solute. Add a table such as [solutes.caffeine]")
    geometry, size = geometry or build_geometry(case), node_size(case)
    solutes = {}
    for name, solute in case.solutes.items():
        solutes[name] = {
            "unit": case.solute_unit(name) or "-",
            "dispersion": as_typed(case, _of(dispersion, name, solute.diffusivity), "m^2/s"),
            "inlet": _inlet(case, name),
            "inlet_condition": solute.inlet_condition,
        }
        for key, pool in solute.pools.items():
            coefficient = _of(transfer_coefficient, name, pool.transfer_coefficient)
            solutes[name]["pools"] = {key: _pool(case, name, geometry, coefficient)}
    return {
        "title": f"{case.title}, continuum" if case.title else "Continuum match of a pore-scale bed",
        "bed": {
            "length": as_typed(case, geometry.shape[0] * size, "m"),
            "area": as_typed(case, geometry.fluid[0].size * size**2, "m^2"),
            "porosity": _porosity(geometry),
        },
        "flow": {"darcy_flux": as_typed(case, darcy_flux, "m/s"), "start": case.flow.start},
        "solutes": solutes,
        "run": _run(case),
    }


def case_text(tables: Table, heading: str = "", comments: Mapping[str, str] | None = None) -> str:
    """`tables` as TOML under a `heading`. `comments` are keyed by a key's dotted path or by its last part."""
    notes = _COMMENTS | dict(comments or {})
    lines = [*heading.splitlines(), *[_LATTICE_NOTE] * (not isinstance(tables["bed"]["length"], str))]
    document = tomlkit.document()
    for line in lines:
        document.add(tomlkit.comment(line))

    def fill(target: TomlTable, source: Table, path: str) -> TomlTable:
        for key, value in source.items():
            if isinstance(value, dict):
                target.add(key, fill(tomlkit.table(), value, f"{path}{key}."))
            else:
                item = tomlkit.item(value)
                note = notes.get(path + key, notes.get(key))
                target.add(key, item.comment(note) if note else item)
        return target

    return tomlkit.dumps(fill(document, tables, ""))


def _open_nodes(geometry: Geometry) -> NDArray[np.bool_]:
    """Closed pores give nothing to the flow."""
    reached = geometry.open_paths > 0
    return reached if reached.any() else geometry.fluid


def _porosity(geometry: Geometry) -> float:
    return _rounded(min(_open_nodes(geometry).mean(), 1 - _LEAST_SOLID))


def _pool(case: Case, name: str, geometry: Geometry, transfer_coefficient: float) -> Table:
    size = node_size(case)
    with case.blaming(f"solutes.{name}"):
        pool = build_pool(case, name, Scales(size, 1.0))
        assert pool is not None
        area = float(np.mean(pool.area(geometry) * _open_nodes(geometry), dtype=float))
    volume = area * pool.thickness(geometry)
    # Only θ K and C_s / K act on the liquid, so a larger K stands in for volume that the bed has not got.
    solid = 1 - _porosity(geometry)
    fraction = solid * 0.999 if volume > solid * 0.999 or not volume else volume
    richer = (volume / fraction or 1) * (1 if pool.depletes else _VAST)
    # A slow exchange with a far higher C_s / K is one that the liquid cannot saturate.
    slower = 1 if pool.saturates else _VAST
    return {
        "transfer_coefficient": as_typed(case, transfer_coefficient / slower, "m/s"),
        "surface": as_typed(case, area / size, "1/m"),
        "volume_fraction": _rounded(fraction),
        "partition": _rounded(pool.partition * richer / slower),
        "initial": _shown(case, pool.initial * richer, solute_unit(case, name)),
    }


def _inlet(case: Case, name: str) -> object:
    inlet = case.solutes[name].inlet
    if inlet.file is not None and case._file is not None:
        holder, key = locate(read_toml(case._file), f"solutes.{name}.inlet")
        options = {option: value for option, value in holder[key].items() if option.lower() != "file"}
        return {"file": str(inlet.file.resolve()), **options}
    if inlet.ramps:
        return inlet
    steps = [
        [_shown(case, time, time_unit(case)), _shown(case, value, solute_unit(case, name))]
        for time, value in zip(inlet.times, inlet.values, strict=True)
    ]
    return steps if len(steps) > 1 else steps[0][1]


def _run(case: Case) -> Table:
    run = case.run
    table = {
        "duration": run.duration and _shown(case, run.duration, time_unit(case)),
        "output_every": run.output_every and _shown(case, run.output_every, time_unit(case)),
        "sections": [as_typed(case, position, "m") for position in run.sections if position],
        "frames": run.frames,
    }
    return {key: value for key, value in table.items() if value}


def _of(given: PerSolute | None, name: str, default: float) -> float:
    value = given.get(name) if isinstance(given, Mapping) else given
    return default if value is None else value


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def as_typed(case: Case, value: float, unit: str) -> float | str:
    """A value as a case file gives it: with its unit, unless the case is in lattice units."""
    return _rounded(value) if case.in_lattice_units or not unit else f"{value:.7g} {unit}"


def _shown(case: Case, value: float, unit: DisplayUnit) -> float | str:
    return as_typed(case, value / unit.scale, unit.unit)
