"""How a solver shows its state to a checkpoint.

Arrays list fluid voxels, pool sites or end links in C order through the whole domain. So they do not depend
on vector lanes, on where streaming has left a population, or on the ranks that wrote them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.state import Distributed, SavedState, State
from porex_taichi.geometry.split import Share
from porex_taichi.geometry.stencil import DIRECTIONS
from porex_taichi.lattice.kernels.device import DeviceArray
from porex_taichi.lattice.kernels.stepper import Stepper


class Stored(NamedTuple):
    """An array whose last axis runs through the domain in C order. Each rank gets and puts its `share`."""

    name: str
    share: Share
    get: Callable[[], NDArray]
    put: Callable[[NDArray], None]


@dataclass(frozen=True)
class SolverState:
    """All that a solver needs to go on from a pause: its steps, some plain attributes, and its arrays."""

    solver: object
    stepper: Stepper
    counters: tuple[str, ...]
    arrays: list[Stored]

    def snapshot(self) -> State:
        counters = {name: getattr(self.solver, f"_{name}") for name in self.counters}
        arrays = {array.name: Distributed(array.get, array.share.start) for array in self.arrays}
        return {"steps": self.stepper.steps, **counters, **arrays}

    def restore(self, saved: SavedState) -> None:
        self.stepper.steps = saved["steps"]
        for name in self.counters:
            setattr(self.solver, f"_{name}", saved[name])
        for array in self.arrays:
            array.put(saved.read(array.name, array.share.start, array.share.stop))


def attribute(name: str, share: Share, owner: object, key: str) -> Stored:
    return Stored(name, share, partial(getattr, owner, key), partial(setattr, owner, key))


def entries(
    name: str, share: Share, stepper: Stepper, array: DeviceArray, places: Callable[[], NDArray | slice]
) -> Stored:
    """Some entries of one of the kernels' arrays."""

    def put(values: NDArray) -> None:
        contents = stepper.device.read(array)
        contents[places()] = values
        stepper.device.write(array, contents)

    return Stored(name, share, lambda: stepper.device.read(array)[places()], put)


def populations(stepper: Stepper) -> Iterator[Stored]:
    """One direction at a time, so that saving takes little memory."""
    for direction in range(DIRECTIONS):
        get, put = partial(stepper.outgoing, direction), partial(stepper.set_outgoing, direction)
        yield Stored(f"population.{direction}", stepper.lattice.share, get, put)
