"""VTK's files. meshio fails on much that they can hold, and leaves some of it out without failing."""

import contextlib
import io
import mmap
import re
from pathlib import Path

import meshio

from porex_fipy.errors import InputError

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


def read_vtk(path: Path, name: str) -> meshio.Mesh:
    """`name` is meshio's for the format: vtk or vtu."""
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
        what = (
            "polyhedra"
            if _count(path, rb'Name="(?:face_connectivity|faces)"')
            else "Lagrange and Bézier cells"
        )
        raise InputError(
            f"{path}: {what}, which need this version of VTU, are not supported. {_TETRAHEDRALIZE}"
        )
    words = set(re.findall(r"LAGRANGE|BEZIER|polyhedra|(?<=')[a-z_]+(?=')|(?<=types )\d+", error))
    if "cannot handle" in error or any(words & set(known.split()) for known in _CELLS.values()):
        raise _unsupported_cells(path, words, "some of its cells, such as voxel or pixel cells,")


def _unsupported_cells(path: Path, words: set[str], otherwise: str) -> InputError:
    what = next((name for name, known in _CELLS.items() if words & set(known.split())), otherwise)
    return InputError(f"{path}: {what} are not supported. {_TETRAHEDRALIZE}")


def _count(path: Path, pattern: bytes) -> int:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return len(re.findall(pattern, content))
