"""Reads a mesh file through meshio, and makes up for what meshio drops or trips over.

Whatever the format, named groups come back as `cell_sets` and `point_sets`.
"""

import contextlib
import io
import mmap
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.abaqus.reading import read_abaqus
from porex_fipy.files.mesh_formats.cells import SIDES, add_faces, add_to_set, linear_kind
from porex_fipy.files.mesh_formats.companions import companion_files
from porex_fipy.files.mesh_formats.gmsh import read_gmsh

_TETRAHEDRALIZE = "Convert them, for example with ParaView's filter Tetrahedralize"
_UNSTRUCTURED = (
    "Save an unstructured grid of hexahedra or tetrahedra, or use a built-in grid with array files"
)
# By VTK's number, and by the name on which meshio fails.
_CELLS = {
    "triangle strips": "6 triangle_strip",
    "pixel cells": "8 pixel",
    "voxel cells": "11 voxel",
    "prisms of five or six sides": "15 16 penta_prism hexa_prism",
    "polyhedra": "42 polyhedron polyhedra faces",
    "Lagrange and Bézier cells": "68 69 70 71 72 73 74 75 76 77 78 79 80 81 LAGRANGE BEZIER",
}
_POINTS_AND_LINES = {"2", "4"}
# Exodus's sides 1, 2, ... as places in SIDES.
_SIDE_ORDER = {
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "wedge": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}
_KNOWN = (
    "Gmsh (.msh), unstructured VTK (.vtu, .vtk), XDMF (.xdmf), Exodus (.exo), MED (.med) or Abaqus (.inp)"
)


def read_vtk(path: Path, name: str) -> meshio.Mesh:
    """`name` is vtk or vtu. meshio fails on much that they can hold, and silently leaves some of it out."""
    if name == "vtu" and _count(path, rb"<Piece\s") > 1:  # meshio would keep the last
        raise InputError(f"{path}: a file of several pieces is not supported. Merge them, and save it as one")
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            mesh = getattr(meshio, name).read(str(path))
    except Exception as error:
        _refuse_features(path, str(error))
        raise
    for number in re.findall(r"handle\s+\(type\s+(\d+)", complaints.getvalue()):
        if number not in _POINTS_AND_LINES:
            raise _unsupported_cells(path, {number}, f"cells of VTK's type {number}")
    return mesh


def _refuse_features(path: Path, error: str) -> None:
    with path.open("rb") as file:
        head = file.read(2000).decode(errors="replace")
    if "<VTKFile" in head and not _count(path, rb"</VTKFile>"):
        raise EOFError("it ends before </VTKFile>")
    kind = re.search(r'(?m)^DATASET\s+(\w+)|<VTKFile[^>]*?\stype="(\w+)"', head)
    if kind and (dataset := kind[1] or kind[2]).upper().replace("_", "") != "UNSTRUCTUREDGRID":
        what = "surfaces" if "POLY" in dataset.upper() else "structured grids"
        raise InputError(f"{path}: {what} ({dataset}) are not supported. {_UNSTRUCTURED}")
    if "vtkLZ4DataCompressor" in head:
        raise InputError(f"{path}: LZ4 compression is not supported. Save it with ZLib, LZMA or none")
    if "file version" in error:  # which VTK raises only for the cells that need it
        polyhedra = _count(path, rb'Name="(?:face_connectivity|faces)"')
        what = "polyhedra" if polyhedra else "Lagrange and Bézier cells"
        raise _unsupported_cells(path, set(), f"{what}, which need this version of VTU,")
    words = set(re.findall(r"LAGRANGE|BEZIER|polyhedra|(?<=')[a-z_]+(?=')|(?<=types )\d+", error))
    if "cannot handle" in error or any(words & set(known.split()) for known in _CELLS.values()):
        raise _unsupported_cells(path, words, "some of its cells, such as voxel or pixel cells,")


def _unsupported_cells(path: Path, words: set[str], otherwise: str) -> InputError:
    what = next((name for name, known in _CELLS.items() if words & set(known.split())), otherwise)
    return InputError(f"{path}: {what} are not supported. {_TETRAHEDRALIZE}")


def _count(path: Path, pattern: bytes) -> int:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return len(re.findall(pattern, content))


def read_exodus(path: Path) -> meshio.Mesh:
    """With the element blocks, side sets and unnamed node sets that meshio skips."""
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


def _read_with_meshio(name: str, path: Path) -> meshio.Mesh:
    return meshio._helpers.reader_map[name](str(path))  # meshio.read would print the error and exit


def _read_msh(path: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        if not file.read(100).lstrip().startswith(b"("):  # as ANSYS's files of the same ending do
            return read_gmsh(path)
    if re.search(rb"(?m)^\s*\((?:[23]0)?13\s*\(", path.read_bytes()):  # meshio would take them for cells
        raise InputError(f"{path}: Fluent's meshes, which list faces, are not supported. Save it as {_KNOWN}")
    return _read_with_meshio("ansys", path)


def _read_tecplot(path: Path) -> meshio.Mesh:
    if len(re.findall(rb"(?im)^\s*ZONE\b", path.read_bytes())) > 1:  # meshio would keep the first
        raise InputError(f"{path}: several zones are not supported. Join them, or save it as {_KNOWN}")
    return _read_with_meshio("tecplot", path)


def _read_med(path: Path) -> meshio.Mesh:
    """MED gives each cell and point a family, and each family a list of groups."""
    mesh = _read_with_meshio("med", path)
    for index, families in enumerate(mesh.cell_data.pop("cell_tags", [])):
        for family, names in mesh.cell_tags.items():
            for name in names:
                add_to_set(mesh, name, index, np.flatnonzero(families == family))
    for family, names in mesh.point_tags.items():
        members = np.flatnonzero(mesh.point_data.get("point_tags", np.zeros(0)) == family)
        for name in names:
            mesh.point_sets[name] = np.union1d(mesh.point_sets.get(name, members), members)
    return mesh


# To add a format, enter its reader here, and its ending below if meshio does not know it.
# meshio alone reads its other formats.
_READERS: dict[str, Callable[[Path], meshio.Mesh]] = {
    "abaqus": read_abaqus,
    "exodus": read_exodus,
    "gmsh": _read_msh,
    "med": _read_med,
    "tecplot": _read_tecplot,
    "vtk": partial(read_vtk, name="vtk"),
    "vtu": partial(read_vtk, name="vtu"),
}
_ENDINGS = {".g": "exodus", ".msh": "gmsh"}


def read_file(path: Path) -> meshio.Mesh:
    for needed in (path, *companion_files(path)):
        if not needed.is_file():
            cause = "this is a folder" if needed.is_dir() else "no such file"
            raise InputError(f"{needed}: {cause}. Check the name and the folder")
    suffix = path.suffix.lower()
    name = _ENDINGS.get(suffix) or next(iter(meshio.extension_to_filetypes.get(suffix, [])), "")
    if name not in _READERS and name not in meshio._helpers.reader_map:
        raise InputError(f'{path}: mesh files that end in "{suffix}" are not supported. Save it as {_KNOWN}')
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty. Copy or export it again")
    read = _READERS.get(name, partial(_read_with_meshio, name))
    if name == "abaqus":  # our own reader, whose warnings must not be swallowed
        return read(path)
    _teach_cell_types()
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return read(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio's parsers fail in every way, and even exit
        raise InputError(f"{path}: {_fault(name, error)}") from None


def _fault(name: str, error: BaseException) -> str:
    """A parser that fails has not shown that the file is at fault."""
    detail = str(error).strip()[:200]
    if isinstance(error, EOFError) or "truncated file" in detail:  # the latter is HDF5's
        return f"the file is cut short: {detail}. Copy or export it again"
    if isinstance(error, PermissionError):
        return f"cannot be read: {error.strerror}"
    if isinstance(error, MemoryError):
        return "the mesh that it declares does not fit into the memory. Use fewer cells"
    return (
        f"cannot be read as a {name} mesh{f' ({detail})' if detail else ''}. If another program opens it, it "
        f"uses a part of the format that is not supported. Save it from there as {_KNOWN}"
    )


def _teach_cell_types() -> None:
    """meshio's readers produce these types, but its Mesh does not know them."""
    meshio._mesh.topological_dimension.update(
        dict.fromkeys(["wedge15", "pyramid13", "tetra4", "tetra8", "tetra14", "hexahedron9"], 3)
    )
    meshio.exodus._exodus.exodus_to_meshio_type.update(
        TET="tetra",
        TET10="tetra10",
        WEDGE6="wedge",
        WEDGE15="wedge15",
        PYRAMID5="pyramid",
        PYRAMID13="pyramid13",
    )
