"""The halo exchange between the slabs of neighbouring ranks, before each step.

A link that crosses a cut is stored as a wall, so its outgoing population waits at its own node to be
read back. Swapping it with the one that waits at the link's other end turns the bounce into streaming,
on even and odd steps alike. So a rank stores no populations of its neighbours' nodes.
"""

from collections.abc import Sequence
from typing import no_type_check

import numpy as np
from numpy.typing import NDArray

from porex_taichi.lattice.kernels.device import Device, DeviceArray
from porex_taichi.lattice.kernels.nodes import Lattice
from porex_taichi.lattice.kernels.taichi_import import Flat, Static, ti

Sides = Sequence[NDArray]
"""One array for the cut below, and one for the cut above."""


class Exchange:
    """Sends the values at the indices `sent` of an array, and puts the neighbours' at `received`."""

    def __init__(
        self, device: Device, lattice: Lattice, array: DeviceArray, sent: Sides, received: Sides
    ) -> None:
        self._device, self._array, self._lattice = device, array, lattice
        self._sent, self._received = (device.array(np.concatenate(sides)) for sides in (sent, received))
        self._outgoing, self._sends = self._buffer(sent)
        self._incoming, self._receipts = self._buffer(received)
        self._receipts.reverse()  # what a neighbour on both sides sends first arrives from above

    def _buffer(self, sides: Sides) -> tuple[NDArray, list[tuple[int, NDArray]]]:
        """A buffer for both sides, and each neighbour with its part of it."""
        buffer = np.zeros(sum(map(len, sides)), self._device.real)
        parts, ranks = np.split(buffer, [len(sides[0])]), self._lattice.neighbours
        return buffer, [(rank, parts[side]) for side, rank in ranks.items() if len(parts[side])]

    def __call__(self) -> None:
        if self._sends:
            _copy(self._array, self._sent, self._outgoing, False, self._device.on_cpu)
        self._lattice.split.comm.exchange(self._sends, self._receipts)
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
