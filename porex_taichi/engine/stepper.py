"""One set of populations on a device, and the launches that advance it."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_taichi.engine import schedule, sweep
from porex_taichi.engine.device import Device
from porex_taichi.engine.lattice import Lattice, Records
from porex_taichi.stencil import DIRECTIONS, OPPOSITE

_UPDATES_PER_LAUNCH = 3e7  # a kernel cannot be interrupted, so return to Python now and then


@dataclass(frozen=True)
class Links:
    """Links that need more than plain bounce-back, sorted by node. The rules define the columns."""

    nodes: NDArray
    indices: NDArray
    values: NDArray


class Stepper:
    """`rules` is a module with the functions of `sweep.Rules`. Between steps, nodes have collided."""

    def __init__(
        self,
        device: Device,
        lattice: Lattice,
        rules: ModuleType,
        links: Links,
        records: Records,
        velocity: NDArray | None = None,
    ) -> None:
        self.device, self.lattice = device, lattice
        self.steps = 0
        self._rules = sweep.Rules(
            rules.prepare, rules.collide, rules.finish, rules.mend_links, device.precision, device.lanes
        )
        entries, table = lattice.streaming_table()
        self._table = device.array(table)
        self._groups = device.array(np.column_stack([entries, records.starts]))
        self._populations = device.zeros((DIRECTIONS * lattice.stride,))
        self._velocity = device.zeros((0 if velocity is None else 3 * lattice.stride,))
        if velocity is not None:
            padded = np.pad(velocity, [(0, 0), (0, lattice.stride - lattice.nodes)])
            device.write(self._velocity, padded.astype(device.real).ravel())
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
        self._depth = schedule.best_depth(self._cuts, self.nbytes / self._cuts[-1])
        self._programs: dict[int, list[NDArray]] = {}

    @property
    def nbytes(self) -> int:
        """The size of all arrays that the kernels use."""
        arrays = (self._populations, self._table, self._groups, self._velocity, self.records)
        links = (self._boundary, self._link_indices, self.link_values)
        return sum(self.device.read(array).nbytes for array in arrays + links)

    def fill(self, outgoing: Any) -> None:
        """Set the state before the first step; `outgoing` yields the populations of each direction."""
        populations = self.device.read(self._populations)
        for direction, values in zip(OPPOSITE, outgoing, strict=True):
            populations.reshape(DIRECTIONS, -1)[direction, : self.lattice.nodes] = values
        self.device.write(self._populations, populations)

    def advance(self, steps: int, parameters: NDArray) -> None:
        """The kernels count this call's steps from `self.steps % 2`."""
        self.device.require_running()
        parameters = np.pad(parameters, (0, max(0, sweep.CONSTANTS - len(parameters))))
        arguments = (
            *(self._rules, self._populations, self._table, self._groups, self.records, self._boundary),
            *(self._link_indices, self.link_values, self._velocity, self.device.array(parameters)),
            self.lattice.stride,
        )
        origin, end = self.steps - self.steps % 2, self.steps + steps
        workers = len(self._cuts) - 1
        while self.steps < end:
            if not self.device.on_cpu:
                sweep.run_step(*arguments, self.steps - origin)
                self.steps += 1
                continue
            depth, repeats = min(self._depth, end - self.steps), 1
            if workers == 1:  # nobody to wait for, so one launch takes many steps
                most = max(1, int(_UPDATES_PER_LAUNCH / self.lattice.nodes / depth))
                repeats = min((end - self.steps) // depth, most)
            for tasks in self._program(depth):
                sweep.run_tasks(*arguments, tasks, workers, self.steps - origin, depth, repeats)
            self.steps += depth * repeats
        sweep.ti.sync()

    def moments(self, count: int) -> NDArray:
        """Per node, the sum of the outgoing populations (1), or that and their momentum (4)."""
        lattice = self.lattice
        moments = self.device.zeros((count, lattice.nodes))
        sweep.sum_moments(
            self._populations, self._table, self._groups, lattice.lanes, self.steps % 2, moments
        )
        return self.device.read(moments)

    def _program(self, depth: int) -> list[NDArray]:
        if depth not in self._programs:
            self._programs[depth] = [self._task_rows(phase) for phase in schedule.phases(self._cuts, depth)]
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
