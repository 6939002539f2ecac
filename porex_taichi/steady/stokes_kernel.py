"""The steady lattice equations of Stokes flow, for pressure and velocity alone.

TRT's steady state depends on Λ and not on τ. For Λ = 1/4 one may so take τ⁺ = τ⁻ = 1, where a collision
leaves only the equilibrium. With unit viscosity, and primes for a link's far end, a step changes nothing if

    Σ_open 3 w c [p′ − p + 6 c·(u − u′)] + Σ_closed 36 w c (c·u) = 0
    Σ_open 3 w [(p′ − p) / 6 − c·(u + u′)] = 0

These equations are symmetric. The term (p′ − p) / 6 is the lattice's leak: a flux down the pressure.
"""

import numpy as np
from numpy.typing import NDArray

from porex_taichi.geometry.stencil import VELOCITIES, WEIGHTS
from porex_taichi.lattice.kernels.device import device_of_rank
from porex_taichi.lattice.kernels.taichi_import import Flat, Rows, ti
from porex_taichi.steady.network import WALL, Network

LINKS, LINK_WEIGHTS = VELOCITIES[1:], 3 * WEIGHTS[1:]
PRESSURE = 3  # after the three components of velocity

_STEPS, _WEIGHTS = LINKS.tolist(), LINK_WEIGHTS.tolist()


class LatticeEquations:
    """The left-hand sides of these equations, as a function of the unknowns, (4, node).

    A side that is not periodic is a mirror. Across axis 0 the pressure changes sign, so it is zero there.
    """

    def __init__(self, network: Network) -> None:
        self._device, self._slabs = device_of_rank(network.slabs.comm, "cpu", "f32", None), network.slabs
        numbers, self._mirrored, self._signs = _with_mirror_images(network)
        self.table = _link_table(network.fluid, numbers)
        self._state = np.empty((self._slabs.width + len(self._mirrored), 4), np.float32)

    def __call__(self, unknowns: NDArray) -> NDArray:
        self._device.require_running()
        result, workers = np.empty_like(unknowns), self._device.threads
        if self._slabs.count:
            _interleave(unknowns.reshape(-1), self._state.reshape(-1), workers)
            self._slabs.fill_ghosts(self._state)
            self._state[self._slabs.width :] = self._signs * self._state[self._mirrored]
            _apply(self.table, self._state.reshape(-1), result.reshape(-1), workers)
        return result

    def drive(self) -> tuple[NDArray, float]:
        """The right-hand side for a unit fall of pressure per node along axis 0, and that fall's own leak."""
        source, leak = np.zeros((4, self._slabs.count)), 0.0
        for link in np.flatnonzero(LINKS[:, 0]):
            is_open, weight = self.table[:, link] != WALL, LINK_WEIGHTS[link] * LINKS[link, 0]
            for row, factor in enumerate([*LINKS[link], 1 / 6]):
                if factor:
                    source[row] += weight * factor * is_open
            leak += LINK_WEIGHTS[link] / 12 * self._slabs.comm.sum(np.count_nonzero(is_open))
        return source.astype(np.float32), float(leak)


def _with_mirror_images(network: Network) -> tuple[NDArray, NDArray, NDArray]:
    """Node numbers with a layer added all round, and the node and signs of each mirror image in it."""
    numbers, signs = network.numbers(), []
    is_image = np.zeros(np.add(network.fluid.shape, 2), bool)
    is_image[[0, -1]] = network.closed_ends[:, None, None]
    for axis, periodic in enumerate(network.periodic):
        if axis:
            width = [(int(other == axis),) * 2 for other in range(3)]
            numbers = np.pad(numbers, width, "wrap" if periodic else "edge")
            np.moveaxis(is_image, axis, 0)[[0, -1]] |= not periodic
        reflection = np.where(np.arange(4) == axis, -1, 1)
        signs.append(np.ones(4) if periodic else -reflection if axis == 0 else reflection)
    images = np.nonzero(is_image & (numbers != WALL))
    mirrored = numbers[images]
    numbers[images] = network.slabs.width + np.arange(len(mirrored))
    product = np.ones((len(mirrored), 4), np.float32)
    for axis, (place, size, sign) in enumerate(zip(images, numbers.shape, signs, strict=True)):
        behind, ahead = (True, True) if axis else network.closed_ends
        product[(place == 0) & behind | (place == size - 1) & ahead] *= sign
    return numbers, mirrored, product


def _link_table(fluid: NDArray[np.bool_], numbers: NDArray) -> NDArray:
    """The node at the end of each link. As on the lattice, a diagonal between two solids is closed."""
    places, strides = np.flatnonzero(np.pad(fluid, 1)), np.array(numbers.strides) // numbers.itemsize
    table, beside = np.empty((len(places), len(LINKS)), np.int32), {}
    for link in np.argsort(np.abs(LINKS).sum(axis=1)):
        ends = numbers.ravel().take(places + LINKS[link] @ strides)
        parts = [(axis, step) for axis, step in enumerate(LINKS[link]) if step]
        if len(parts) == 1:
            beside[parts[0]] = ends == WALL
        else:
            ends[beside[parts[0]] & beside[parts[1]]] = WALL
        table[:, link] = ends
    return table


@ti.kernel
def _interleave(unknowns: Flat, state: Flat, workers: int):  # type: ignore[no-untyped-def]
    count = unknowns.shape[0] // 4
    share = count // workers + 1
    ti.loop_config(block_dim=1)
    for worker in range(workers):
        for node in range(worker * share, ti.min((worker + 1) * share, count)):
            for row in ti.static(range(4)):
                state[4 * node + row] = unknowns[row * count + node]


@ti.kernel
def _apply(table: Rows, state: Flat, result: Flat, workers: int):  # type: ignore[no-untyped-def]
    count = table.shape[0]
    share = count // workers + 1
    ti.loop_config(block_dim=1)
    for worker in range(workers):
        for node in range(worker * share, ti.min((worker + 1) * share, count)):
            own = [state[4 * node + row] for row in ti.static(range(4))]
            total = [0.0 for _ in ti.static(range(4))]
            for link in ti.static(range(len(_STEPS))):
                end = table[node, link]
                # A closed link ends in the node itself, with its velocity reversed.
                far, sign = 4 * ti.select(end < 0, node, end), ti.select(end < 0, -1.0, 1.0)
                near_speed, far_speed = 0.0, 0.0
                for axis in ti.static(range(3)):
                    if ti.static(_STEPS[link][axis]):
                        near_speed += _STEPS[link][axis] * own[axis]
                        far_speed += _STEPS[link][axis] * state[far + axis]
                far_speed *= sign
                rise = state[far + PRESSURE] - own[PRESSURE]
                force = _WEIGHTS[link] * (rise + 6 * (near_speed - far_speed))
                for axis in ti.static(range(3)):
                    if ti.static(_STEPS[link][axis]):
                        total[axis] += _STEPS[link][axis] * force
                total[PRESSURE] += _WEIGHTS[link] * (rise * (1 / 6) - near_speed - far_speed)
            for row in ti.static(range(4)):
                result[row * count + node] = total[row]
