"""Reads a mesh file through meshio, and makes up for what meshio drops or trips over.

Whatever the format, named groups come back as `cell_sets` and `point_sets`.
"""

import contextlib
import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.abaqus.reading import read_abaqus
from porex_fipy.files.mesh_formats.cells import add_to_set
from porex_fipy.files.mesh_formats.companions import companion_files
from porex_fipy.files.mesh_formats.exodus import read_exodus
from porex_fipy.files.mesh_formats.gmsh import read_gmsh
from porex_fipy.files.mesh_formats.vtk import read_vtk

_KNOWN = (
    "Gmsh (.msh), unstructured VTK (.vtu, .vtk), XDMF (.xdmf), Exodus (.exo), MED (.med) or Abaqus (.inp)"
)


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
