"""The shapes of cells, by meshio's names, and the named sets of cells in a meshio mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import meshio

CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# In meshio's numbering, anticlockwise seen from outside.
SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def linear_kind(kind: str) -> str:
    """The first-order type of a meshio cell type, such as tetra for tetra10."""
    return kind.rstrip("0123456789")


def add_to_set(mesh: meshio.Mesh, name: str, block: int, rows: NDArray) -> None:
    parts = mesh.cell_sets.setdefault(name, [])
    parts += [np.zeros(0, dtype=int)] * (block + 1 - len(parts))
    parts[block] = np.append(parts[block], rows)


def add_faces(mesh: meshio.Mesh, name: str, corners: NDArray) -> None:
    """Add (face, corner) as a new block of cells, all of which are in the set."""
    import meshio

    mesh.cells.append(meshio.CellBlock({2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]], corners))
    add_to_set(mesh, name, len(mesh.cells) - 1, np.arange(len(corners)))
