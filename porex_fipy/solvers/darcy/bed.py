"""`prepare_bed`: from a case on a mesh to the arrays that transport needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.bed import Bed, kozeny_carman
from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.clock import Volumes
from porex_fipy.case.flow import DRIVERS, Flow
from porex_fipy.case.medium import SOLID, Medium
from porex_fipy.case.profile import Profile
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solid import porosity_on_cells
from porex_fipy.case.spatial import ArrayFile, GivenArray, SpatialValue, as_profile, mapped
from porex_fipy.errors import InputError, under_key, warn
from porex_fipy.files.toml import normal_key
from porex_fipy.meshes.bed_mesh import BedMesh, named
from porex_fipy.meshes.building import bare_mesh, with_bed_keys
from porex_fipy.meshes.geometry import point_text
from porex_fipy.meshes.values import on_cells, profile_means, stored_numbers
from porex_fipy.solvers.darcy.balance import balanced, inflow
from porex_fipy.solvers.darcy.cache import LruCache, fingerprint
from porex_fipy.solvers.darcy.pressure import unit_pressure_drop
from porex_fipy.solvers.hydraulics.driver import Driver, Hydraulics
from porex_fipy.solvers.hydraulics.resistance import Resistance
from porex_fipy.terms.faces import values_of

_ROUNDING = 1e-4  # of a cell's own flow: enough for a text file with five digits


class Direction(NamedTuple):
    axis: int
    rising: bool


@dataclass(frozen=True, eq=False)
class MeshBed:
    """A bed with its flow. The arrays are shared between runs, and read-only.

    `unit_flows` cross each face along `Faces.area_vectors`, in FiPy's measure, when 1 m³/s really
    enters. `pressure` is the one above the outlet for that flow at a viscosity of 1 Pa s.
    `permeability` is (cell), (axis, cell) or (axis, axis, cell). All this, and `hydraulics`, is of the clean,
    wet bed.
    """

    mesh: BedMesh
    porosity: NDArray
    permeability: NDArray | None
    pressure: NDArray | None
    unit_flows: NDArray
    inlet: NDArray
    outlet: NDArray
    driver: Driver
    hydraulics: Hydraulics
    groups: list[Group]
    medium: Medium

    @property
    def flow(self) -> Schedule:
        return self.hydraulics.flow

    @cached_property
    def direction(self) -> Direction:
        return _direction(self.mesh, self.inlet, self.outlet)


def _direction(mesh: BedMesh, inlet: NDArray, outlet: NDArray) -> Direction:
    """The axis that leads from the inlet to the outlet. In doubt it is the mesh's own."""
    areas, centres, corners = mesh.faces.areas, mesh.faces.centres, values_of(mesh.fipy.vertexCoords)
    start, end = (np.average(centres[:, side], 1, areas[side]) for side in (inlet, outlet))
    shift = (end - start) / np.ptp(corners, axis=1)
    shift[np.abs(shift) < 0.1] = 0
    axis = mesh.axis if abs(shift[mesh.axis]) >= 0.75 * np.abs(shift).max() else np.abs(shift).argmax()
    return Direction(int(axis), bool(shift[axis] >= 0))


@dataclass(frozen=True)
class _UnitFlow:
    """The flow for 1 m³/s. `rate` enters at unit pressure drop and viscosity, or by the user's flows."""

    unit_flows: NDArray
    pressure: NDArray | None
    inlet: NDArray
    outlet: NDArray
    rate: float


class _MeshCache:
    """A mesh, and what was lately worked out on it."""

    def __init__(self, bed: Bed) -> None:
        with under_key("bed.mesh"):
            self.bare = bare_mesh(bed.mesh, bed.mesh_unit, bed.stated_axisymmetric)
        self.meshes = LruCache[BedMesh](2, np.inf)
        self.values = LruCache[NDArray](32, 1e7)
        self.flows = LruCache[_UnitFlow](4, 2e6)


_MESHES = LruCache[_MeshCache](most_items=4, most_size=300_000)  # cells


def prepare_bed(case: Case) -> MeshBed:
    """Mesh, fields and flow are reused from recent calls, as far as their keys and files are unchanged."""
    bed = case.bed
    with case.naming_its_file():
        source = fingerprint([bed.mesh, bed.mesh_unit, bed.stated_axisymmetric])
        cache = _MESHES.get(source, lambda: _MeshCache(bed), lambda made: made.bare.faces.cell_count)
        bed_keys = fingerprint([bed.thickness, bed.area, bed.diameter, bed.regions, bed.boundaries])
        mesh = cache.meshes.get(bed_keys, lambda: with_bed_keys(cache.bare, bed), lambda _: 1)

        def resolve(key: str, value: SpatialValue, **rules: Any) -> NDArray:
            identity = bed_keys, fingerprint([value, rules])
            return cache.values.get(identity, lambda: _frozen(on_cells(mesh, key, value, **rules)), np.size)

        porosity = _frozen(np.maximum(porosity_on_cells(bed, mesh.volumes, resolve), SOLID))
        porous, permeability = porosity > SOLID, None
        if bed.grain_diameter is not None:
            permeability = porous * kozeny_carman(resolve("bed.grain_diameter", bed.grain_diameter), porosity)
        elif bed.permeability is not None:
            permeability = porous * resolve("bed.permeability", bed.permeability, tensor=True)
        conducting = GivenArray(porous if permeability is None else permeability)
        openings = fingerprint([case.flow.inlet, case.flow.outlet, case.flow.face_flows])
        solved = cache.flows.get(
            (bed_keys, conducting.identity, openings),
            lambda: _unit_flow(mesh, case.flow, conducting.values, ~porous),
            lambda made: made.unit_flows.size,
        )
    driver, viscosity = _driver(case, mesh, solved, porosity), case.flow.known_viscosity
    water = Resistance.of_water(0.0, viscosity / solved.rate) if viscosity else None
    hydraulics = driver.through(None if permeability is None or solved.pressure is None else water)

    def unit_flux() -> NDArray:
        return np.linalg.norm(mesh.faces.cell_fluxes(solved.unit_flows), axis=0)

    def along_the_flow(part: SpatialValue) -> SpatialValue:
        is_array = isinstance(part, GivenArray) and part.values.size == mesh.faces.cell_count
        if is_array or not isinstance(profile := as_profile(part), Profile):
            return part
        return GivenArray(profile_means(mesh, profile, *_direction(mesh, solved.inlet, solved.outlet)))

    def place(key: str, value: SpatialValue, **rules: Any) -> NDArray:
        return resolve(key, mapped(value, along_the_flow) if key.endswith(".initial") else value, **rules)

    with case.naming_its_file():
        medium = Medium(bed, case.flow, porosity, mesh.volumes, hydraulics.flow, unit_flux, place)
        groups = build_groups(case.solutes, medium)
    known, pressure = (None, None) if permeability is None else (conducting.values, solved.pressure)
    pattern = pressure, solved.unit_flows, solved.inlet, solved.outlet
    return MeshBed(mesh, porosity, known, *pattern, driver, hydraulics, groups, medium)


def _driver(case: Case, mesh: BedMesh, solved: _UnitFlow, porosity: NDArray) -> Driver:
    if not case.flow.given(*DRIVERS):  # the user's face flows are the rate
        flow = case.flow.model_copy(update={"rate": Schedule.constant(solved.rate)})
        case = case.model_copy(update={"flow": flow})
    area = mesh.faces.areas[solved.inlet].sum() * mesh.extrusion
    return Driver(case, area, solved.rate, Volumes.of(porosity, mesh.volumes))


def _unit_flow(mesh: BedMesh, flow: Flow, permeability: NDArray, solid: NDArray) -> _UnitFlow:
    faces, pressure = mesh.faces, None
    if flow.face_flows is not None:
        with under_key("flow.face_flows"):
            flows = checked_flows(mesh, flow.face_flows, solid)
        inlet, outlet = ~faces.interior & (flows < 0), ~faces.interior & (flows > 0)
    else:
        inlet, outlet = _opening(mesh, "inlet", flow.inlet), _opening(mesh, "outlet", flow.outlet)
        with under_key("flow"):
            flows, pressure = unit_pressure_drop(faces, permeability, inlet, outlet)
    rate = inflow(faces, flows) * mesh.extrusion
    pressure = None if pressure is None else _frozen(pressure / rate)
    return _UnitFlow(_frozen(flows / rate), pressure, _frozen(inlet), _frozen(outlet), rate)


def _opening(mesh: BedMesh, role: str, names: list[str] | None) -> NDArray:
    side = "xyz"[mesh.axis] + ("min" if role == "inlet" else "max")
    chosen = np.zeros(mesh.faces.count, dtype=bool)
    for typed in names or [name for name in mesh.boundaries if normal_key(name) == role] or [side]:
        with under_key(f"flow.{role}"):
            name = named(typed, mesh.boundaries, "boundary")
            if not mesh.faces.areas[mesh.boundaries[name]].any():
                raise InputError(f'"{name}" lies inside the bed or on its axis. Choose an outer boundary')
        chosen |= mesh.boundaries[name] & (mesh.faces.areas > 0)
        if name in mesh.curved_sides:
            warn(
                f"flow.{role}: the mesh has no flat side at {name}, so only the faces that touch its extreme "
                f"are open ({mesh.boundaries[name].sum()} of them). For a wider opening, name a boundary"
            )
    return chosen


def _frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def checked_flows(mesh: BedMesh, given: ArrayFile | GivenArray, solid: NDArray) -> NDArray:
    """The flows in FiPy's measure, with what rounding left unbalanced repaired."""
    faces = mesh.faces
    flows = _read(mesh, given)
    if not np.isfinite(flows).all():
        raise InputError(f"face {np.argmin(np.isfinite(flows)) + 1} has no finite value. Correct it")
    if inflow(faces, flows) <= 1e-12 * np.abs(flows).max():
        raise InputError("no liquid enters the bed. A flow into the bed is negative on a boundary face")
    noise = 1e-9 * inflow(faces, flows)
    flows = np.where(~faces.interior & (np.abs(flows) < 1e-3 * noise), 0.0, flows)
    through, excess = faces.around(np.abs(flows)) / 2, np.abs(faces.divergence @ flows)
    if (excess > _ROUNDING * through + noise).any():
        cell = int(np.argmax(excess - _ROUNDING * through))
        place = point_text(mesh.centres[:, cell])
        raise InputError(
            f"the flows do not balance: in cell {cell + 1} at {place}, inflow and outflow differ by "
            f"{excess[cell] / through[cell]:.2%}. Check the order and the signs of the faces, or solve "
            "for them more tightly"
        )
    if (through[solid] > noise).any():
        cell = int(np.argmax(through * solid))
        raise InputError(f"liquid flows through cell {cell + 1}, whose porosity is zero. Correct either")
    flows = flows * ~(solid[faces.first] | solid[faces.second])
    return balanced(faces, flows, np.abs(flows))


def _read(mesh: BedMesh, given: ArrayFile | GivenArray) -> NDArray:
    faces = mesh.faces
    numbers = stored_numbers(given, mesh) if isinstance(given, ArrayFile) else given.values
    if isinstance(given, GivenArray) and numbers.shape == (faces.dim, faces.count):
        return faces.flows(numbers)
    if numbers.size != faces.count:
        raise InputError(
            f"it has {numbers.size:,} values, but the mesh has {faces.count:,} faces. Give one each"
        )
    return numbers.ravel() / (1.0 if isinstance(given, GivenArray) and given.from_fipy else mesh.extrusion)
