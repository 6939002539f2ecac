"""How FiPy has split a user's mesh over MPI ranks.

A rank holds its own cells and a layer or two of ghosts. Where the ghosts end, their faces look like a
boundary. A mesh that is not split has one rank, and so makes no collective calls.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from fipy.tools.comms.commWrapper import CommWrapper
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.typing import Coefficient, Mesh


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
