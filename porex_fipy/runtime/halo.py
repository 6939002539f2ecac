"""Arrays whose last axis is split between ranks. PETSc carries the ghosts' values."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.state import Distributed, SavedState
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.runtime.partition import Subdomain
from porex_fipy.typing import Values


class Halo:
    """The ghost exchange of a serial run, which has nothing to do. Arrays are (..., item)."""

    comm: Communicator = SERIAL

    def extend(self, values: NDArray) -> NDArray:
        """The values of this rank's items, followed by those of its ghosts."""
        return values

    def collect(self, values: NDArray) -> NDArray:
        """The whole array, on the root."""
        return values

    def hand_over(self, values: NDArray) -> NDArray:
        """As `collect`, but it may overwrite `values`."""
        return self.collect(values)

    def spread(self, whole: Any) -> NDArray:
        """This rank's part of the root's `whole`."""
        return whole

    def to_save(self, values: Values | None) -> object:
        """An array for a checkpoint, which holds it in the order of the whole. A number stays as it is."""
        return Distributed(partial(self.collect, values)) if isinstance(values, np.ndarray) else values

    def restored(self, saved: SavedState, key: str) -> Any:
        """The reverse of `to_save`."""
        return (
            saved[key] if key in saved.values else self.spread(saved.read(key) if self.comm.is_root else None)
        )


WHOLE = Halo()


class SplitHalo(Halo):
    """The ghost exchange of one rank's subdomain."""

    def __init__(self, comm: Communicator, subdomain: Subdomain) -> None:
        self.comm, self._subdomain = comm, subdomain
        self._update = GhostUpdate(comm, subdomain, np.arange(len(subdomain.owners)))

    def extend(self, values: NDArray) -> NDArray:
        extended = np.empty((*values.shape[:-1], len(self._subdomain.ids)))
        extended[..., : self._subdomain.own] = values
        for row in extended.reshape(-1, extended.shape[-1]):
            self._update(row)
        return extended

    @cached_property
    def _members(self) -> list[NDArray]:
        return self.comm.gather(self._subdomain.ids[: self._subdomain.own])

    def collect(self, values: NDArray) -> NDArray:
        members = self._members
        if not self.comm.is_root:
            self.comm.mpi.send(values, dest=0)
            return values[..., :0]
        whole = np.empty((*values.shape[:-1], sum(map(len, members))), values.dtype)
        for rank, ids in enumerate(members):
            whole[..., ids] = self.comm.mpi.recv(source=rank) if rank else values
        return whole

    def spread(self, whole: Any) -> NDArray:
        members = self._members
        if not self.comm.is_root:
            return self.comm.mpi.recv(source=0)
        for rank in range(1, self.comm.size):
            self.comm.mpi.send(whole.take(members[rank], axis=-1), dest=rank)
        return whole.take(members[0], axis=-1)


class GhostUpdate:
    """Brings some of the `ghosts` of an extended vector up to date, in place."""

    def __init__(self, comm: Communicator, subdomain: Subdomain, ghosts: NDArray) -> None:
        from mpi4py import MPI
        from petsc4py import PETSc

        sources = np.column_stack([subdomain.owners[ghosts], subdomain.places[ghosts]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(MPI.Intracomm(comm.mpi))
        self._forest.setGraph(subdomain.own, ghosts.astype(PETSc.IntType), sources.ravel())
        self._forest.setUp()
        self._own, self._unit, self._operation = subdomain.own, MPI.DOUBLE, MPI.REPLACE

    def __call__(self, vector: NDArray) -> None:
        arguments = self._unit, vector[: self._own], vector[self._own :], self._operation
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
