"""The geometry of a split mesh put together again, for what reaches beyond a rank's ghost cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.typing import Coefficient

ResultT = TypeVar("ResultT")

# A flux needs the gradient next door, which may borrow from four layers further, and they need theirs.
_REACH = 6


class _Arrays(NamedTuple):
    """The geometry of faces, as (face) or (axis, face). `near` and `far` are `Faces.offsets`."""

    first: NDArray
    second: NDArray
    interior: NDArray
    area_vectors: NDArray
    normals: NDArray
    distances: NDArray
    near: NDArray
    far: NDArray

    def of(self, chosen: NDArray) -> _Arrays:
        return _Arrays(*(array[..., chosen] for array in self))


class JoinedFaces(Faces):
    """Faces that have no FiPy mesh behind them."""

    def __init__(self, arrays: _Arrays, volumes: NDArray) -> None:
        self.arrays, self.volumes = arrays, volumes
        self.first, self.second = arrays.first.astype(np.int32), arrays.second.astype(np.int32)
        self.interior = arrays.interior
        self.area_vectors, self.distances = arrays.area_vectors, arrays.distances
        self.cell_count, self.count, self.dim = len(volumes), len(self.first), len(self.area_vectors)

    def normals(self) -> NDArray:
        return self.arrays.normals.copy()

    def offsets(self) -> tuple[NDArray, NDArray]:
        return self.arrays.near.copy(), self.arrays.far.copy()


def on_root(partition: Partition, faces: Faces, work: Callable[[JoinedFaces], ResultT]) -> ResultT:
    """What `work` gives for the whole mesh, of which `faces` is this rank's part. Only the root runs it."""
    whole, result = _joined(partition, faces), None
    with partition.failing_together():
        try:
            result = None if whole is None else work(whole)
        finally:
            partition.comm.barrier()
    shared = partition.comm.broadcast(result)
    assert shared is not None
    return shared


def whole_coefficient(partition: Partition, coefficient: Coefficient) -> NDArray:
    """A coefficient that is constant, or on the local cells or faces, for the whole mesh."""
    faces, values = Faces.of(partition.mesh), values_of(coefficient)
    length = values.shape[-1] if values.ndim else -1
    # On a rank with few cells, a vector could pass for a value per cell.
    on_cells, on_faces = (
        not partition.comm.any(length != count) for count in (faces.cell_count, faces.count)
    )
    if on_cells:
        return partition.whole_cells(values)
    return partition.whole_faces(values) if on_faces else values


class Patch(NamedTuple):
    """A rank's own cells and all that their fluxes depend on, with their numbers in the whole mesh."""

    faces: JoinedFaces
    cell_numbers: NDArray
    face_numbers: NDArray

    @staticmethod
    def of(partition: Partition) -> Patch:
        mesh, comm = partition.mesh, partition.comm
        if "_porex_patch" not in vars(mesh):
            whole = _joined(partition, Faces.of(mesh))
            owned = comm.gather(partition.cells[partition.owns])
            mesh._porex_patch = comm.scatter(lambda rank: whole and _patch(whole, owned[rank]))
        return mesh._porex_patch

    def coefficient(self, partition: Partition, local: Coefficient) -> NDArray:
        values = whole_coefficient(partition, local)
        if values.shape[-1:] == (partition.mesh.globalNumberOfCells,):
            return values[..., self.cell_numbers]
        return values[..., self.face_numbers] if values.shape[-1:] == (partition.faces.total,) else values


def _joined(partition: Partition, faces: Faces) -> JoinedFaces | None:
    """The whole mesh on the root, and None on the others."""
    ends = partition.cells[faces.first], partition.cells[faces.second]
    local = _Arrays(
        *ends, faces.interior, faces.area_vectors, faces.normals(), faces.distances, *faces.offsets()
    )
    parts = partition.comm.gather(local.of(partition.faces.owns))
    volumes = partition.whole_cells(faces.volumes)
    if not parts:
        return None
    return JoinedFaces(
        _Arrays(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))), volumes
    )


def _patch(whole: JoinedFaces, owned: NDArray) -> Patch:
    inside = np.zeros(whole.cell_count, dtype=bool)
    inside[owned] = True
    for _ in range(_REACH):
        touched = inside[whole.first] | inside[whole.second]
        inside[whole.first[touched]] = inside[whole.second[touched]] = True
    cells, numbers = np.flatnonzero(inside), np.flatnonzero(inside[whole.first] & inside[whole.second])
    arrays, renumbered = whole.arrays.of(numbers), np.cumsum(inside) - 1
    arrays = arrays._replace(first=renumbered[arrays.first], second=renumbered[arrays.second])
    faces = JoinedFaces(arrays, whole.volumes[cells])
    faces.orthogonal, faces.rectangular = whole.orthogonal, whole.rectangular  # all ranks choose one scheme
    return Patch(faces, cells, numbers)
