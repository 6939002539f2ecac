"""The geometry and the solvers that a case describes."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Json
from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales, flow_scales, node_size, viscosity
from porex_taichi.geometry.domain import BYTES_PER_VOXEL, Geometry, checked_shape
from porex_taichi.geometry.grains import GrainDistance, lattice_centres, packed
from porex_taichi.geometry.slab import ROOT_BYTES_PER_VOXEL, distribute, distribute_smooth
from porex_taichi.images import labels
from porex_taichi.images.options import ImageTable
from porex_taichi.images.reading import read
from porex_taichi.lattice.flow import Flow
from porex_taichi.lattice.kernels.device import Device
from porex_taichi.lattice.pool import Pool
from porex_taichi.lattice.solute import Solute

_PEAK_OVER_MEAN = 4.0  # typical of packed grains


def build_geometry(
    case: Case, endless: bool = False, comm: Communicator = SERIAL, threads: int = -1
) -> Geometry:
    """This rank's slab. With `endless`, made grains fill a box that is periodic in x and has no margins."""
    grains, size = case.grains, node_size(case)
    sides = {
        "periodic_x": case.flow.body_force is not None or (endless and not (grains and grains.file)),
        "side_walls": case.domain.sides == "walls" if case.domain.sides else bool(grains and grains.image),
    }
    per_voxel = BYTES_PER_VOXEL if comm.size == 1 else ROOT_BYTES_PER_VOXEL
    if grains and grains.file:
        image, path = grains.image, grains.file

        def stored() -> Geometry:
            with case.blaming("grains.image" if image else "grains.array"):
                solid = _read_image(image) if image else _read_array(path)
                found, typed = checked_shape(solid.shape, per_voxel), case.domain.shape
                if typed is not None and checked_shape(typed, 0) != found:
                    message = f"{path} has the shape {list(found)}, but domain.shape is {typed}"
                    raise InputError(f"{message}. Drop that key")
                return Geometry(solid, **sides)

        return distribute(stored, comm)
    with case.blaming("domain.shape"):
        shape = comm.from_root(lambda: checked_shape(case.domain.shape or [], per_voxel))
    if grains is None:
        return distribute(lambda: Geometry(np.zeros(shape, bool), **sides), comm)
    # Rounding keeps 0.3 mm / 0.1 mm from being 2.9999999999999996 nodes.
    radii, margin = np.round(np.divide(grains.radius or [], size), 9), round(grains.margin / size, 9)
    if endless and 2 * margin < shape[0] - 1:
        shape, margin = (round(shape[0] - 2 * margin), *shape[1:]), 0

    def placed() -> tuple[NDArray, NDArray]:
        if grains.count is not None:
            return lattice_centres(shape, grains.count, margin), radii[0]
        return packed(shape, grains.porosity or 0, radii, grains.seed, margin, **sides)

    with case.blaming("grains"):
        distance = GrainDistance(shape, *comm.from_root(placed), **sides)
    distance.threads = threads
    return distribute_smooth(distance, shape, comm, **sides)


def _read_array(path: Path) -> NDArray:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Paths are relative to the case file"
        ) from None
    except (ValueError, EOFError):
        raise InputError(f"{path} is not a whole .npy file of numbers. Write it with numpy.save") from None


def _read_image(table: ImageTable) -> NDArray:
    image = read(table.file, table)
    labels.require_given(image, pore=table.pore, axis=table.axis)
    assert table.pore is not None and table.axis is not None
    return ~labels.oriented(labels.pores_of(image, table.pore), table.axis)


def require_sections_within(case: Case, length: float) -> None:
    if max(case.run.sections, default=0) > length * (1 + 1e-9):
        raise InputError(f"a section lies beyond the domain's length of {length:g}. Move it")


def scales_of_flow(case: Case, geometry: Geometry) -> Scales:
    return flow_scales(case, _PEAK_OVER_MEAN * mean_speed(case, geometry))


def build_flow(case: Case, geometry: Geometry, device: Device) -> tuple[Flow, Scales]:
    table, scales = case.flow, scales_of_flow(case, geometry)
    # Solutes see the staircase, and only bounce-back lets no liquid through it.
    curved = case.grains is not None and case.grains.file is None and not case.solutes
    with case.blaming("flow"):
        if table.body_force and geometry.porosity == 1 and all(geometry.periodic):
            raise InputError('nothing resists the body_force. Add grains, or sides = "walls" to the domain')
        flow = Flow(
            geometry,
            viscosity=viscosity(case) / scales.diffusivity,
            darcy_flux=(table.darcy_flux or 0) / scales.speed,
            force=(table.body_force or 0) / scales.unit(1, -2),
            magic=table.trt_magic,
            interpolated_walls=table.walls == "interpolated" if table.walls else curved,
            inertia=table.inertia,
            device=device,
        )
    return flow, scales


def mean_speed(case: Case, geometry: Geometry) -> float:
    """The interstitial speed, as far as it is known before the flow is solved."""
    return (case.flow.darcy_flux or 0) / (geometry.porosity or 1)


def build_pool(case: Case, name: str, scales: Scales) -> Pool | None:
    table = case.solutes[name].pool
    if table is None:
        return None
    spacing = table.point_spacing and table.point_spacing / scales.length
    if spacing and abs(spacing - round(spacing)) > 1e-6:
        raise InputError(f"point_spacing is {spacing:.6g} nodes. Make it a whole number of nodes")
    converted: Json = {
        "transfer_coefficient": table.transfer_coefficient / scales.speed,
        "point_spacing": spacing and round(spacing),
    }
    return Pool(**dict(table) | converted)


def build_solute(
    case: Case, name: str, geometry: Geometry, velocity: NDArray, scales: Scales, device: Device
) -> Solute:
    """`velocity` is in the case's units."""
    table = case.solutes[name]
    darcy_flux = case.flow.darcy_flux or geometry.mean(velocity[..., 0])
    front_speed = darcy_flux / geometry.porosity / scales.speed
    with case.blaming(f"solutes.{name}"):
        return Solute(
            geometry,
            velocity / scales.speed,
            diffusivity=table.diffusivity / scales.diffusivity,
            inlet=float(table.inlet.values.max()),  # sets the scale; the run follows the schedule
            inlet_condition=table.inlet_condition,
            pool=build_pool(case, name, scales),
            front_speed=front_speed if case.flow.start == "dry" else None,
            magic=_solute_magic(case, name, scales),
            device=device,
        )


def _solute_magic(case: Case, name: str, scales: Scales) -> float | None:
    """In physical units porex chooses τ, so it also keeps Λ from growing with it, as BGK's would."""
    table = case.solutes[name]
    if case.in_lattice_units or "collision" in table.model_fields_set:
        return table.trt_magic
    return min(table.magic, (3 * table.diffusivity / scales.diffusivity) ** 2)
