"""From the keys of a bed to its mesh."""

import os
from dataclasses import replace
from pathlib import Path

from porex_fipy.case.bed import Bed
from porex_fipy.case.grid import Grid
from porex_fipy.errors import InputError
from porex_fipy.files.units import checked_unit, scale_of
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.from_fipy import adopt
from porex_fipy.meshes.grids import build_grid
from porex_fipy.meshes.seams import warn_of_seams
from porex_fipy.meshes.shapes import with_shapes, with_sides
from porex_fipy.terms.typing import Mesh


def read_mesh(path: str | os.PathLike[str], unit: str = "m", axisymmetric: bool | None = None) -> BedMesh:
    """Read the mesh file at `path`, whose coordinates are in `unit`. The result's `fipy` is the FiPy mesh.

    `axisymmetric` revolves a 2D mesh around x = 0. By default, only Abaqus's axisymmetric elements are.
    """
    return bare_mesh(Path(path), unit, axisymmetric)


def bare_mesh(source: Grid | Path | Mesh, unit: str | None, axisymmetric: bool | None) -> BedMesh:
    scale = scale_of(checked_unit(unit or "m", "m"))
    if isinstance(source, Grid):
        return with_sides(build_grid(source))
    if isinstance(source, Path):
        from porex_fipy.meshes.from_file import import_mesh

        mesh = import_mesh(source, scale, axisymmetric)
    else:
        mesh = adopt(source, scale, bool(axisymmetric))
    if mesh.grid_shape is None and mesh.faces.dim > 1:
        warn_of_seams(mesh)
    return with_sides(mesh)


def with_bed_keys(mesh: BedMesh, bed: Bed) -> BedMesh:
    """Give a bare mesh the bed's thickness or area, and its shapes."""
    dim, plain = mesh.faces.dim, mesh.extrusion == 1
    if bed.thickness is not None:
        if not ((dim == 2 and plain) or (dim == 1 and mesh.axisymmetric)):
            raise InputError("bed.thickness is for a flat 2D mesh, which this is not. Leave it out")
        mesh = replace(mesh, extrusion=mesh.extrusion * bed.thickness)
    for key in bed.given("area", "diameter"):
        if dim != 1 or not plain:
            raise InputError(f"bed.{key} is for a column or a 1D mesh: this mesh has its own. Leave it out")
        mesh = replace(mesh, extrusion=bed.cross_section)
    return with_shapes(mesh, bed.regions, bed.boundaries)
