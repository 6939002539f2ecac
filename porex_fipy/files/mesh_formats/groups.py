"""Named groups of a meshio mesh, kept as its `cell_sets`."""

import meshio
import numpy as np
from numpy.typing import NDArray


def add_to_set(mesh: meshio.Mesh, name: str, block: int, rows: NDArray) -> None:
    parts = mesh.cell_sets.setdefault(name, [])
    parts += [np.zeros(0, dtype=int)] * (block + 1 - len(parts))
    parts[block] = np.append(parts[block], rows)


def add_faces(mesh: meshio.Mesh, name: str, corners: NDArray) -> None:
    """Add (face, corner) as a new block of cells, all of which are in the set."""
    mesh.cells.append(meshio.CellBlock({2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]], corners))
    add_to_set(mesh, name, len(mesh.cells) - 1, np.arange(len(corners)))
