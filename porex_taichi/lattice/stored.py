"""How a solver shows its state to a checkpoint."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from porex_taichi.geometry.split import Share
from porex_taichi.geometry.stencil import DIRECTIONS
from porex_taichi.lattice.kernels.stepper import Stepper


class Stored(NamedTuple):
    """An array whose last axis runs through the domain in C order. Each rank gets and puts its `share`."""

    name: str
    share: Share
    get: Callable[[], NDArray]
    put: Callable[[NDArray], None]


def attribute(name: str, share: Share, owner: object, key: str) -> Stored:
    return Stored(name, share, partial(getattr, owner, key), partial(setattr, owner, key))


def entries(name: str, share: Share, stepper: Stepper, array: Any, places: Callable[[], Any]) -> Stored:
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
