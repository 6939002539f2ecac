"""The pore space that crosses a sample, and each of its coefficients."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.closure import currents, transport
from porex_taichi.closure.krylov import Convergence, Effort
from porex_taichi.closure.network import MOST_NODES, Network, faces_of
from porex_taichi.closure.walls import WallPosition, wall_conductance
from porex_taichi.geometry.connectivity import open_paths
from porex_taichi.geometry.domain import Geometry
from porex_taichi.images.stored import require_room

if TYPE_CHECKING:
    from porex_taichi.closure.stokes import Creep

# At the peak, for each node.
DIFFUSION_BYTES, FLOW_BYTES, DISPERSION_BYTES = 260, 440, 560


class PoreSpace:
    """Sides that are not `periodic` are mirrors, or inert walls without slip if there are `side_walls`."""

    def __init__(
        self, fluid: NDArray[np.bool_], periodic: tuple[bool, ...], walls: WallPosition | None = None,
        side_walls: bool = False,
    ) -> None:  # fmt: skip
        self.fluid, self.periodic, self._walls = fluid, periodic, walls
        self.connected = open_paths(fluid, periodic) > 0
        self.nodes = int(np.count_nonzero(self.connected))
        self._walled = [axis for axis in (1, 2) if side_walls and not periodic[axis]]
        self.flow: Creep | None = None

    @classmethod
    def of(cls, geometry: Geometry, side_walls: bool = True) -> Self:
        smooth = geometry.solid_fraction.dtype != bool
        return cls(geometry.fluid, geometry.periodic, geometry.wall_position if smooth else None, side_walls)

    @property
    def porosity(self) -> float:
        """Of the pores that cross the sample."""
        return self.nodes / self.fluid.size

    @property
    def has_grains(self) -> bool:
        return self.nodes < self.fluid.size

    @property
    def resists(self) -> bool:
        return self.has_grains or bool(self._walled)

    def require_room(self, flow: bool, dispersion: bool) -> None:
        copies = 2 if dispersion and not self.periodic[0] else 1
        each = DISPERSION_BYTES * copies if dispersion else FLOW_BYTES if flow else DIFFUSION_BYTES
        require_room(each * self.nodes, self.fluid.shape)
        if copies * self.nodes > MOST_NODES:
            raise InputError(
                f"{self.nodes:.3g} pore voxels are more than the {MOST_NODES / copies:.3g} that one "
                "process can number. Take a part of the image with crop"
            )

    @cached_property
    def network(self) -> Network:
        return Network(self.connected, self.periodic)

    def solve_flow(self, effort: Effort) -> Creep:
        """Needs something that `resists`. Afterwards, dispersion and the film feel this flow."""
        from porex_taichi.closure.stokes import solve_flow

        if self._walled:  # one layer of solid closes both sides of a periodic axis
            padded = np.pad(self.connected, [(0, int(axis in self._walled)) for axis in range(3)])
            network = Network(padded, (self.periodic[0], True, True))
        else:
            network = self.network
        self.flow = solve_flow(network, self._walls, effort, self.fluid.size)
        return self.flow

    def diffusion(self, effort: Effort) -> Convergence:
        """D* / D at rest, along axis 0."""
        return transport.spreading(self.network, 0, effort)

    def dispersion(self, axis: int, peclet: float, effort: Effort) -> Convergence:
        """D* / D along `axis`, where `peclet` is the mean speed × a voxel's side / D."""
        network, outflow = self._carrier(peclet)
        return transport.spreading(network, axis, effort, outflow)

    def film_rate(self, peclet: float, effort: Effort) -> Convergence:
        """The film's transfer coefficient × the surface per volume of liquid, for D = 1."""
        network, outflow = self._carrier(peclet)
        to_walls = wall_conductance(self.network, self._walls)
        return transport.film_rate(
            network, to_walls if outflow is None else to_walls[self._loop[1]], effort, outflow
        )

    def wall_share(self) -> float:
        """The share of the walls that belongs to the pores that cross the sample."""
        own, every = (
            sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(3))
            for mask in (self.connected, self.fluid)
        )
        return own / every

    def speed_spread(self) -> float:
        """How far the mean speeds of separate pore spaces differ, as a relative standard deviation."""
        if self.flow is None:
            return 0.0
        loop, _, outflow = self._loop
        return float(transport.path_means(loop, outflow[faces_of(0)[1]])[loop.paths].std())

    def _carrier(self, peclet: float) -> tuple[Network, NDArray | None]:
        if self.flow is None or not peclet:
            return self.network, None
        return self._loop[0], peclet * self._loop[2]

    @cached_property
    def _loop(self) -> tuple[Network, NDArray, NDArray]:
        assert self.flow is not None
        loop, originals = currents.looped(self.network)
        return loop, originals, currents.face_outflows(loop, originals, self.flow)
