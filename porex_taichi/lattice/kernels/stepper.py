"""One set of populations on a device, and the launches that advance it."""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import no_type_check

import numpy as np
from numpy.typing import NDArray

from porex_fipy.typing import Values
from porex_taichi.geometry.stencil import DIRECTIONS, OPPOSITE
from porex_taichi.lattice.kernels import schedule, streaming
from porex_taichi.lattice.kernels.device import Device, DeviceArray
from porex_taichi.lattice.kernels.nodes import BoundaryLinks, BoundaryRecords, Lattice, Sides
from porex_taichi.lattice.kernels.taichi_import import Flat, Static, ti

_UPDATES_PER_LAUNCH = 3e7  # a kernel cannot be interrupted, so return to Python now and then
_MOST_STEPS_UNPAUSED = 400  # where each step is a launch, the launches set the pace of a small domain

Pause = Callable[[], None]
"""Called a few times a second, between steps, and by all ranks at the same step."""


def no_pause() -> None:
    pass


class Stepper:
    """Streams and collides one set of populations. Between steps, nodes have collided.

    `rules` is a module with the functions of `streaming.Rules`. A solute's `velocity` is (axis, node).
    """

    def __init__(
        self,
        device: Device,
        lattice: Lattice,
        rules: ModuleType,
        links: BoundaryLinks,
        records: BoundaryRecords,
        velocity: NDArray | None = None,
    ) -> None:
        self.device, self.lattice = device, lattice
        self.steps = 0
        self._rules = streaming.Rules(
            rules.prepare, rules.collide, rules.finish, rules.apply_boundary, device.precision, device.lanes
        )
        entries, table = lattice.streaming_table()
        self._table = device.array(table)
        self._groups = device.array(np.column_stack([entries, records.starts[: lattice.groups]]))
        self._populations = device.zeros((DIRECTIONS * lattice.stride,))
        self._velocity = device.zeros((0 if velocity is None else 3 * lattice.stride,))
        if velocity is not None:
            padded = device.read(self._velocity)
            padded.reshape(3, -1)[:, : lattice.nodes] = velocity
            device.write(self._velocity, padded)
        self.records = device.zeros((records.size,))
        self.link_values = device.array(links.values.ravel())
        self._link_indices = device.array(links.indices.ravel())
        nodes, first_links = np.unique(links.nodes, return_index=True)
        boundary = np.column_stack([nodes, records.index(nodes), first_links])
        self._boundary = device.array(np.vstack([boundary, [0, 0, len(links.nodes)]]))

        self._chunks = np.column_stack(
            [lattice.chunk_starts // lattice.lanes, np.searchsorted(nodes, lattice.chunk_starts)]
        )
        self._cuts = schedule.share_out(lattice.chunk_starts, device.threads or 1)
        comm = lattice.split.comm
        self._depth = int(comm.min(schedule.best_depth(self._cuts, self.nbytes / self._cuts[-1])))
        self._programs: dict[int, list[list[tuple[NDArray, int]]]] = {}
        unpaused = _UPDATES_PER_LAUNCH / comm.max(lattice.nodes)
        if comm.size > 1 or not device.on_cpu:
            unpaused = min(unpaused, _MOST_STEPS_UNPAUSED)
        self._unpaused = self._depth * max(1, int(unpaused / self._depth))
        self._exchanges = []
        if comm.size > 1:
            crossings = lattice.crossings()
            self._exchanges.append(Exchange(device, lattice, self._populations, crossings, crossings))
            if links.ghost_records:
                self._exchanges.append(Exchange(device, lattice, self.records, *links.ghost_records))

    @property
    def nbytes(self) -> int:
        """The size of all arrays that the kernels use."""
        arrays = (self._populations, self._table, self._groups, self._velocity, self.records)
        links = (self._boundary, self._link_indices, self.link_values)
        return sum(self.device.read(array).nbytes for array in arrays + links)

    def fill(self, outgoing: Iterable[Values]) -> None:
        """Set the state before the first step; `outgoing` yields the populations of each direction."""
        populations = self.device.read(self._populations)
        for direction, values in zip(OPPOSITE, outgoing, strict=True):
            populations.reshape(DIRECTIONS, -1)[direction, : self.lattice.nodes] = values
        self.device.write(self._populations, populations)

    def outgoing(self, direction: int) -> NDArray:
        """Each fluid voxel's outgoing population, wherever the last step has left it."""
        values = np.zeros(self.lattice.nodes, self.device.real)
        self._copy_outgoing(direction, values, inward=False)
        return self.lattice.unpadded(values)

    def set_outgoing(self, direction: int, values: NDArray) -> None:
        """The reverse of `outgoing`, once `steps` is set."""
        self._copy_outgoing(direction, self.lattice.padded(values), inward=True)

    def _copy_outgoing(self, direction: int, values: NDArray, inward: bool) -> None:
        layout = (self._populations, self._table, self._groups, self.lattice.lanes, self.steps % 2)
        streaming.copy_outgoing(*layout, int(OPPOSITE[direction]), values, int(inward))

    def advance(
        self, steps: int, parameters: NDArray, pause: Pause = no_pause, origin: int | None = None
    ) -> None:
        """The kernels count steps from `origin`, which is even. By default it is the latest even step."""
        self.device.require_running()
        parameters = np.pad(parameters, (0, max(0, streaming.CONSTANTS - len(parameters))))
        arguments = (
            *(self._rules, self._populations, self._table, self._groups, self.records, self._boundary),
            *(self._link_indices, self.link_values, self._velocity, self.device.array(parameters)),
            self.lattice.stride,
        )
        origin, end = self.steps - self.steps % 2 if origin is None else origin, self.steps + steps
        while self.steps < end:
            pause()
            stop = min(end, self.steps + self._unpaused)
            while self.steps < stop:
                self.steps += self._launch(arguments, self.steps - origin, stop - self.steps)
            streaming.ti.sync()

    def _launch(self, arguments: tuple, first_step: int, most: int) -> int:
        """Take some steps, and say how many."""
        if not self.device.on_cpu:
            self._exchange()
            streaming.run_step(*arguments, first_step)
            return 1
        depth = min(self._depth, most)
        # With nobody to wait for, one launch takes many steps.
        repeats = most // depth if len(self._cuts) == 2 and not self._exchanges else 1
        for phases in self._program(depth):
            self._exchange()
            for tasks, workers in phases:
                streaming.run_tasks(*arguments, tasks, workers, first_step, depth, repeats)
        return depth * repeats

    def _exchange(self) -> None:
        for exchange in self._exchanges:
            exchange()

    def moments(self, count: int) -> NDArray:
        """(count, node): the sum of the outgoing populations (1), or that and their momentum (4)."""
        lattice = self.lattice
        moments = self.device.zeros((count, lattice.nodes))
        streaming.sum_moments(
            self._populations, self._table, self._groups, lattice.lanes, self.steps % 2, moments
        )
        return self.device.read(moments)

    def _program(self, depth: int) -> list[list[tuple[NDArray, int]]]:
        if depth not in self._programs:
            stages = [schedule.phases(self._cuts, depth)]
            if self._exchanges:
                stages = schedule.phases_between_exchanges(self._cuts, depth)
            self._programs[depth] = [[(self._task_rows(p), len(p)) for p in phases] for phases in stages]
        return self._programs[depth]

    def _task_rows(self, phase: list[schedule.Tasks]) -> NDArray:
        ends = len(phase) + np.cumsum([0, *map(len, phase)])
        ranges = np.pad(np.column_stack([ends[:-1], ends[1:]]), [(0, 0), (0, 3)])
        chunk, step = np.concatenate(phase).T
        first, last = self._chunks[chunk], self._chunks[chunk + 1]
        tasks = np.column_stack([first[:, 0], last[:, 0], first[:, 1], last[:, 1], step])
        return self.device.array(np.vstack([ranges, tasks]))


def bytes_needed(fluid: NDArray, device: Device, extra_reals: int) -> float:
    """An upper estimate of the peak, with `extra_reals` per node beside the populations."""
    nodes, edges = int(np.count_nonzero(fluid)), np.count_nonzero(fluid[:, 1:] != fluid[:, :-1])
    scattered = min(nodes, 8 * device.lanes * int(edges) + nodes // 4)
    per_node = (DIRECTIONS + extra_reals) * device.real.itemsize
    return nodes * per_node + scattered * 4 * DIRECTIONS + fluid.size * (4 + 4 * device.real.itemsize)


class Exchange:
    """The halo exchange: sends the values at the indices `sent`, and puts the neighbours' at `received`.

    A link that crosses a cut is stored as a wall, so its outgoing population waits at its own node to be
    read back. Swapping it with the one that waits at the link's other end turns the bounce into streaming,
    on even and odd steps alike. So a rank stores no populations of its neighbours' nodes.
    """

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
