"""From an image or a geometry to its figures."""

import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Progress
from porex_taichi.geometry.domain import BYTES_PER_VOXEL, Geometry
from porex_taichi.geometry.surface import REACH, plane_areas
from porex_taichi.images import labels
from porex_taichi.images.reading import read
from porex_taichi.images.stored import StoredImage, require_image_fits
from porex_taichi.steady.krylov import Convergence, SolverControl
from porex_taichi.steady.space import PoreSpace, require_fit
from porex_taichi.upscaling import cautions
from porex_taichi.upscaling.request import Properties, Request

NO_VOXELS = np.empty((0, 0, 0), bool)  # what the other ranks have in place of the root's image
_VOXELS_AT_ONCE = 2**21


def properties(sample: str | os.PathLike[str] | ArrayLike | Geometry, **options: Any) -> Any:
    """The Properties of an image's file, an array or a Geometry; with `axis="all"`, a list of them.

    The options are those of `porex-lbm properties`. A Geometry needs only `voxel_size`: it has its own pores,
    axis and sides, and its smooth walls are followed.
    """
    request = Request(**options)
    if isinstance(sample, Geometry):
        return _of_geometry(sample, request)
    if isinstance(sample, str | os.PathLike):
        image = read(Path(sample), request)
    else:
        image = StoredImage.of(np.asarray(sample)).load(request.crop)
    labels.require_given(image, pore=request.pore, axis=request.axis, voxel_size=request.voxel_size)
    found = measure_image(image, request)
    return found if request.all_axes else found[0]


def measure_image(
    image: NDArray, request: Request, progress: Progress = lambda share: None, comm: Communicator = SERIAL,
    checkpointer: Checkpointer = NO_CHECKPOINTS,
) -> list[Properties]:  # fmt: skip
    """Only the root has the `image`, and gets the `connected` pores."""
    pore = request.pore
    assert pore is not None and request.axis is not None
    shape = comm.broadcast(image.shape)
    axes = list(range(len(shape))) if request.all_axes else [request.axis]
    orders = [labels.axis_order(shape, axis) for axis in axes]
    pores = comm.on_root(lambda: labels.pores_of(image, pore), NO_VOXELS)
    seams = comm.from_root(lambda: list(cautions.seams(pores))) if request.periodic else []
    for message in seams:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    found, surface = [], None
    for index, order in enumerate(orders):
        flat = [(*shape, 1)[axis] == 1 for axis in order[1:]]
        sides = (request.periodic, *(request.periodic or is_flat for is_flat in flat))
        fluid = labels.oriented(pores, order[0]) if comm.is_root else NO_VOXELS
        saved = checkpointer.recall(name := f"axis {order[0]}")
        solves = NO_CHECKPOINTS if saved else checkpointer.within("solves")
        space = PoreSpace(fluid, sides, comm=comm, checkpointer=solves)
        require_fit(space, request.needs_flow, request.needs_currents)
        if surface is None:
            surface = specific_surface(~fluid, sides, comm)
        if saved:
            along = Properties.restored(saved.values)
        else:
            along = _measure(space, surface, order, request, part_of(progress, index, len(orders)))
        checkpointer.forget("solves")
        checkpointer.keep(name, asdict(along).copy)
        checkpointer.offer(progressed=not saved)
        _warn(along, request)
        if comm.is_root:
            along.connected = space.connected.transpose(np.argsort(order)).reshape(shape)
        along.warnings += seams
        found.append(along)
        del space, solves  # before the next is made
    return found


def _of_geometry(geometry: Geometry, request: Request) -> Properties:
    if request.voxel_size is None:
        raise InputError(
            'voxel_size is missing. Give the side of a node, such as "5 um", or 1 for lattice units'
        )
    if request.given("pore", "crop") or request.axis or request.all_axes or request.periodic:
        raise InputError(
            "a Geometry has its own pores and sides, and axis 0. Drop pore, crop, axis and periodic"
        )
    space = PoreSpace.of(geometry)
    require_fit(space, request.needs_flow, request.needs_currents)
    surface = specific_surface(geometry.solid_fraction, geometry.periodic)
    found = _measure(space, surface, [0, 1, 2], request, lambda share: None)
    _warn(found, request)
    found.connected = space.connected
    return found


def part_of(progress: Progress, index: int, count: int) -> Progress:
    return lambda share: progress((index + share) / count)


def _measure(
    space: PoreSpace, surface: float, order: list[int], request: Request, progress: Progress
) -> Properties:
    size = request.voxel_size or 1.0
    found = Properties(order[0], space.whole_porosity, space.porosity, surface / size)
    if not found.percolates:
        found.permeability_m2 = 0.0 if request.wants("permeability") else None
        return found

    stages = request.needs_flow + request.wants("tortuosity") + 4 * request.wants("dispersion")
    controls = (
        SolverControl(request.tolerance, request.max_iterations, part_of(progress, stage, stages))
        for stage in range(stages)
    )
    if request.wants("tortuosity"):
        record = space.diffusion(next(controls)).mapped(lambda ratio: found.porosity / space.porosity / ratio)
        found.convergence["tortuosity"], found.tortuosity_factor = record, record.value
    if request.needs_flow and space.resists:
        flow = space.solve_flow(next(controls))
        found.convergence["permeability"] = record = flow.convergence.scaled(size**2)
        found.permeability_m2, found.throat_width_m = record.value, flow.throat_width * size
    elif request.wants("permeability"):
        found.permeability_m2 = math.inf
        found.warnings.append(
            "the sample has no solid, so its permeability is infinite. Check the pore label"
        )
    if request.wants("dispersion"):
        _add_dispersion(found, space, order, request, controls)

    found.warnings += cautions.unconverged(found.convergence)
    found.warnings += [*cautions.coarse(space, surface), *cautions.small(space, surface)]
    return found


def _warn(found: Properties, request: Request) -> None:
    for message in found.warnings:
        prefix = f"axis {found.axis}: " * request.all_axes
        warnings.warn(prefix + message, AccuracyWarning, stacklevel=4)


def _add_dispersion(
    found: Properties, space: PoreSpace, order: list[int], request: Request, controls: Iterator[SolverControl]
) -> None:
    size, diffusivity = request.voxel_size or 1.0, request.diffusivity or 1.0
    peclet, surface = (request.velocity or 0) * size / diffusivity, found.specific_surface_per_m * size
    records = found.convergence

    def along(axis: int) -> Convergence:
        return space.dispersion(axis, peclet, next(controls)).scaled(diffusivity)

    records["dispersion"] = along(0)
    found.dispersion_m2_s = records["dispersion"].value
    across = {f"dispersion_along_axis_{order[axis]}": along(axis) for axis in (1, 2) if space.shape[axis] > 1}
    records |= across
    if across:
        found.transverse_dispersion_m2_s = float(np.mean([record.value for record in across.values()]))
    if space.has_grains and surface:
        # Only the surface of the pores that cross the sample feeds the flow.
        wetted = surface * space.wall_share() / space.porosity
        rate = space.film_rate(peclet, next(controls))
        records["film_coefficient"] = rate.scaled(diffusivity / size / wetted)
        found.film_coefficient_m_s = records["film_coefficient"].value
    found.warnings += cautions.too_fast(space, peclet, surface)


def specific_surface(solid: NDArray, periodic: tuple[bool, ...], comm: Communicator = SERIAL) -> float:
    """The grains' area over the sample's volume, in voxels. Only the root has `solid`, (x, y, z)."""

    def with_halo(rank: int) -> NDArray:
        planes = np.pad(np.arange(len(solid)), REACH, "wrap" if periodic[0] else "symmetric")
        start, stop = (len(solid) * share // comm.size for share in (rank, rank + 1))
        return solid[planes[start : stop + 2 * REACH]]

    own, areas = comm.scatter(with_halo), []
    thickness = max(_VOXELS_AT_ONCE // own[0].size, 4 * REACH)  # a few planes at a time spare memory
    needed = BYTES_PER_VOXEL * own[: thickness + 2 * REACH].size
    require_image_fits(needed, comm.broadcast(solid.shape), comm=comm)
    for start in range(0, len(own) - 2 * REACH, thickness):
        areas += plane_areas(own[start : start + thickness + 2 * REACH], periodic).tolist()
    return float(np.concatenate(comm.all_gather(areas)).mean()) / own[0].size
