"""Exodus files, with the element blocks, side sets and unnamed node sets that meshio skips."""

from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.mesh_formats.cells import SIDES, add_faces, add_to_set, linear_kind

# Exodus's sides 1, 2, ... as places in SIDES.
_SIDE_ORDER = {
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "wedge": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}


def read_exodus(path: Path) -> meshio.Mesh:
    import netCDF4

    mesh = meshio.exodus.read(str(path))
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        variables, blocks = file.variables, list(mesh.cells)
        numbers = [int(key.removeprefix("connect")) for key in variables if key.startswith("connect")]
        for index, number in enumerate(numbers):
            add_to_set(mesh, _name(variables, "eb", number), index, np.arange(len(blocks[index])))
        mesh.point_sets = {
            _name(variables, "ns", int(key.removeprefix("node_ns"))): variables[key][:] - 1
            for key in variables
            if key.startswith("node_ns")
        }
        for number in [int(key.removeprefix("elem_ss")) for key in variables if key.startswith("elem_ss")]:
            cells, sides = (variables[f"{what}_ss{number}"][:] - 1 for what in ("elem", "side"))
            for index in np.argsort(numbers):
                inside = (cells >= 0) & (cells < len(blocks[index]))
                _add_sides(mesh, _name(variables, "ss", number), blocks[index], cells[inside], sides[inside])
                cells = cells - len(blocks[index])
    return mesh


def _add_sides(mesh: meshio.Mesh, name: str, block: meshio.CellBlock, cells: NDArray, sides: NDArray) -> None:
    kind = linear_kind(block.type)
    if kind not in _SIDE_ORDER or block.dim < max(other.dim for other in mesh.cells):
        return
    for side in np.unique(sides):
        corners = np.asarray(block.data)[cells[sides == side]][:, SIDES[kind][_SIDE_ORDER[kind][side]]]
        add_faces(mesh, name, corners)


def _name(variables: dict, prefix: str, number: int) -> str:
    """A group's name or, if it has none, its id."""
    names, ids = variables.get(f"{prefix}_names"), variables.get(f"{prefix}_prop1")
    name = "" if names is None else names[number - 1].tobytes().split(b"\0")[0].decode(errors="replace")
    return name.strip() or str(number if ids is None else ids[number - 1])
