"""How FiPy has split a user's mesh over MPI ranks, and its geometry put together again.

A rank holds its own cells and a layer or two of ghosts. Where the ghosts end, their faces look like a
boundary. A mesh that is not split has one rank, and so makes no collective calls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from fipy.tools.comms.commWrapper import CommWrapper
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.typing import Coefficient, Mesh

ResultT = TypeVar("ResultT")

# A flux needs the gradient next door, which may borrow from four layers further, and they need theirs.
_REACH = 6


class FaceNumbers(NamedTuple):
    """Each local face's number in the whole mesh, and whether it points the same way there (±1).

    One rank `owns` each of the `total` faces. The sign is 0 for the unused half of a periodic pair.
    """

    numbers: NDArray
    signs: NDArray
    owns: NDArray
    total: int


@cache
def _comm_of(communicator: CommWrapper) -> Communicator:
    return Communicator(communicator.mpi4py_comm.Dup())  # so that it never meets the user's own messages


class Partition:
    """This rank's part of a mesh. On a split mesh, every rank calls each method, in the same order."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.is_split = mesh.communicator.Nproc > 1
        self.comm = _comm_of(mesh.communicator) if self.is_split else SERIAL

    @staticmethod
    def of(mesh: Mesh) -> Partition:
        if "_porex_partition" not in vars(mesh):
            mesh._porex_partition = Partition(mesh)
        return mesh._porex_partition

    @cached_property
    def cells(self) -> NDArray:
        """Each local cell's number in the whole mesh."""
        return np.asarray(self.mesh._globalOverlappingCellIDs, dtype=np.int64)

    @cached_property
    def owns(self) -> NDArray:
        """Which local cells are not ghosts."""
        owns = np.zeros(self.mesh.numberOfCells, dtype=bool)
        owns[self.mesh._localNonOverlappingCellIDs] = True
        return owns

    @cached_property
    def faces(self) -> FaceNumbers:
        """FiPy numbers faces globally only on grids, so a face is known by its place in its cell's list."""
        faces = Faces.of(self.mesh)
        table = np.ma.filled(self.mesh.cellFaceIDs, -1)
        places, cells = np.nonzero(table >= 0)
        listed, width = table[places, cells], int(self.comm.max(len(table)))
        keys = np.full((2, faces.count), -1)
        keys[(faces.first[listed] != cells).astype(int), listed] = self.cells[cells] * width + places
        # Of two ranks, the one with the cell of the lower number owns the face between them.
        lower = np.where(self.cells[faces.first] <= self.cells[faces.second], faces.first, faces.second)
        owns = self.owns[lower] & (keys[0] >= 0)
        owned = np.concatenate(self.comm.all_gather(keys[:, owns]), axis=1)
        total = owned.shape[1]
        signed = np.zeros(int(self.mesh.globalNumberOfCells) * width + 1, dtype=np.int64)
        signed[owned[1]], signed[owned[0]] = -np.arange(1, total + 1), np.arange(1, total + 1)
        signed[-1] = 0
        found = signed[keys[0]]
        return FaceNumbers(np.maximum(np.abs(found) - 1, 0), np.sign(found), owns, total)

    def local(self, coefficient: Coefficient) -> Coefficient:
        """Like FiPy, take an array over all the cells of a split mesh for this rank's part of it."""
        if not self.is_split or hasattr(coefficient, "mesh"):
            return coefficient
        is_whole = np.shape(coefficient)[-1:] == (self.mesh.globalNumberOfCells,)
        return values_of(coefficient)[..., self.cells] if is_whole else coefficient

    def whole_cells(self, values: NDArray) -> NDArray:
        """From the local cells, on the last axis, to all of them."""
        parts = self.comm.all_gather((self.cells[self.owns], values[..., self.owns]))
        cells, joined = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        whole = np.empty_like(joined)
        whole[..., cells] = joined
        return whole

    def whole_faces(self, values: NDArray) -> NDArray:
        """From the local faces, on the last axis, to all of them. Each points as on the rank that owns it."""
        return np.concatenate(self.comm.all_gather(values[..., self.faces.owns]), axis=-1)

    def whole_flows(self, flux: Coefficient) -> NDArray:
        """The flows through all faces, from a flux in any form that the terms take."""
        with self.failing_together():
            flows = Faces.of(self.mesh).flows(flux)
        return self.whole_faces(flows)

    def local_flows(self, flows: NDArray) -> NDArray:
        """From the flows through all faces to those through the local ones."""
        return flows[self.faces.numbers] * self.faces.signs

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """An error on one rank is raised on all, or the others would wait for it for ever.

        Nothing in the block may wait for a rank that could have failed.
        """
        failure = None
        try:
            yield
        except Exception as error:
            if not self.is_split:
                raise
            failure = error
        if not self.comm.any(failure is not None):
            return
        reports = self.comm.all_gather(None if failure is None else (type(failure).__name__, str(failure)))
        rank, (kind, message) = next((rank, report) for rank, report in enumerate(reports) if report)
        if kind == InputError.__name__:
            raise InputError(message) from failure
        raise failure or RuntimeError(f"rank {rank} failed: {kind}: {message}")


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
