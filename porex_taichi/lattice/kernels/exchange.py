"""What crosses the cuts between ranks before each step.

A link that crosses a cut is stored as a wall, so its outgoing population waits at its own node to be
read back. Swapping it with the one that waits at the link's other end turns the bounce into streaming,
on even and odd steps alike. So a rank stores no populations of its neighbours' nodes.
"""

from collections.abc import Sequence
from typing import Any, no_type_check

import numpy as np
from numpy.typing import NDArray

from porex_taichi.lattice.kernels.device import Device
from porex_taichi.lattice.kernels.nodes import Lattice
from porex_taichi.lattice.kernels.taichi_import import Flat, Static, ti

Sides = Sequence[NDArray]
"""One array for the cut below, and one for the cut above."""


class Exchange:
    """Sends the values at the places `sent` of an array, and puts the neighbours' at `received`."""

    def __init__(self, device: Device, lattice: Lattice, array: Any, sent: Sides, received: Sides) -> None:
        self._device, self._array, self._mpi = device, array, lattice.split.comm.mpi
        self._sent, self._received = (device.array(np.concatenate(sides)) for sides in (sent, received))
        self._outgoing, self._sends = self._buffer(lattice, sent)
        self._incoming, self._receipts = self._buffer(lattice, received)

    def _buffer(self, lattice: Lattice, sides: Sides) -> tuple[NDArray, list[tuple[NDArray, int, int]]]:
        buffer = np.zeros(sum(map(len, sides)), self._device.real)
        parts = zip(np.split(buffer, [len(sides[0])]), lattice.neighbours, range(2), strict=True)
        return buffer, [(part, rank, side) for part, rank, side in parts if rank is not None and len(part)]

    def __call__(self) -> None:
        requests = [self._mpi.Irecv(part, rank, 1 - side) for part, rank, side in self._receipts]
        if self._sends:
            _copy(self._array, self._sent, self._outgoing, False, self._device.on_cpu)
        requests += [self._mpi.Isend(part, rank, side) for part, rank, side in self._sends]
        for request in requests:
            request.Wait()
        if self._receipts:
            _copy(self._array, self._received, self._incoming, True, self._device.on_cpu)


@ti.kernel
@no_type_check
def _copy(array: Flat, places: Flat, buffer: Flat, inward: Static, on_one_thread: Static):
    ti.loop_config(serialize=on_one_thread)
    for index in range(buffer.shape[0]):
        if ti.static(inward):
            array[places[index]] = buffer[index]
        else:
            buffer[index] = array[places[index]]
