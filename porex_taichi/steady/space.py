"""The pore space that crosses a sample, and each of its coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Json
from porex_taichi.geometry.connectivity import open_paths
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import plane_counts
from porex_taichi.steady import currents, transport
from porex_taichi.steady.krylov import Convergence, SolverControl, solved_once
from porex_taichi.steady.network import Network, faces_of
from porex_taichi.steady.slabs import Slabs
from porex_taichi.steady.walls import WallPosition, wall_conductance

if TYPE_CHECKING:
    from porex_taichi.steady.stokes import StokesFlow


class PoreSpace:
    """Sides that are not `periodic` are mirrors, or inert walls without slip if there are `side_walls`.

    Every rank makes the same calls and gets the same figures. Only the root has the voxels of `fluid` and
    `connected`; on the others they are empty.
    """

    def __init__(
        self, fluid: NDArray[np.bool_], periodic: tuple[bool, ...], walls: WallPosition | None = None,
        side_walls: bool = False, comm: Communicator = SERIAL, checkpointer: Checkpointer = NO_CHECKPOINTS,
    ) -> None:  # fmt: skip
        self.fluid, self.periodic, self._walls, self.comm = fluid, periodic, walls, comm
        self.connected = open_paths(fluid, periodic) > 0 if comm.is_root else fluid
        self.shape, self._pores, counts = comm.from_root(
            lambda: (fluid.shape, int(np.count_nonzero(fluid)), plane_counts(self.connected))
        )
        self.nodes, self._volume = int(counts.sum()), math.prod(self.shape)
        self.slabs = Slabs(comm, counts, periodic[0])
        self._walled = [axis for axis in (1, 2) if side_walls and not periodic[axis]]
        self._checkpointer = checkpointer
        self.flow: StokesFlow | None = None

    @classmethod
    def of(cls, geometry: Geometry, side_walls: bool = True) -> Self:
        smooth = geometry.solid_fraction.dtype != bool
        return cls(geometry.fluid, geometry.periodic, geometry.wall_position if smooth else None, side_walls)

    @property
    def porosity(self) -> float:
        """Of the pores that cross the sample."""
        return self.nodes / self._volume

    @property
    def whole_porosity(self) -> float:
        return self._pores / self._volume

    @property
    def has_grains(self) -> bool:
        return self.nodes < self._volume

    @property
    def resists(self) -> bool:
        return self.has_grains or bool(self._walled)

    @cached_property
    def network(self) -> Network:
        return Network(self.slabs, self.connected.__getitem__, self.periodic)

    @cached_property
    def loop(self) -> currents.Loop:
        return currents.Loop(self.slabs)

    def solve_flow(self, control: SolverControl) -> StokesFlow:
        """Needs something that `resists`. Afterwards, dispersion and the film feel this flow."""
        from porex_taichi.steady.stokes import StokesFlow, solve_flow

        def solve() -> Json:
            if self._walled:  # one layer of solid closes both sides of a periodic axis
                padded = np.pad(self.connected, [(0, int(axis in self._walled)) for axis in range(3)])
                network = Network(self.slabs, padded.__getitem__, (self.periodic[0], True, True))
            else:
                network = self.network
            saving = replace(control, checkpointer=self._checkpointer)
            return solve_flow(network, self._walls, saving, self._volume).entry()

        self.flow = StokesFlow.restored(solved_once(self._checkpointer, "flow", self.slabs, solve))
        return self.flow

    def diffusion(self, control: SolverControl) -> Convergence:
        """D* / D at rest, along axis 0."""
        return self._settled(
            "diffusion", control, lambda control: transport.spreading(self.network, 0, control)
        )

    def dispersion(self, axis: int, peclet: float, control: SolverControl) -> Convergence:
        """D* / D along `axis`, where `peclet` is the mean speed × a voxel's side / D."""
        network, outflow = self._carrier(peclet)
        return self._settled(
            f"dispersion {axis}",
            control,
            lambda control: transport.spreading(network, axis, control, outflow),
        )

    def film_rate(self, peclet: float, control: SolverControl) -> Convergence:
        """The film's transfer coefficient × the surface per volume of liquid, for D = 1."""
        network, outflow = self._carrier(peclet)
        to_walls = wall_conductance(self.network, self._walls)
        if outflow is not None:
            to_walls = self.loop.copy(to_walls)
        return self._settled(
            "film", control, lambda control: transport.film_rate(network, to_walls, control, outflow)
        )

    def wall_share(self) -> float:
        """The share of the walls that belongs to the pores that cross the sample."""

        def walls(mask: NDArray[np.bool_]) -> int:
            return sum(int(np.count_nonzero(np.diff(mask, axis=axis))) for axis in range(3))

        return self.comm.from_root(lambda: walls(self.connected) / walls(self.fluid))

    def speed_spread(self) -> float:
        """How far the mean speeds of separate pore spaces differ, as a relative standard deviation."""
        if self.flow is None:
            return 0.0
        network, outflow = self._currents
        departures = network.path_means(outflow[faces_of(0)[1]]) - 1
        return math.sqrt(network.slabs.mean(departures**2))

    def _settled(
        self, name: str, control: SolverControl, solve: Callable[[SolverControl], Convergence]
    ) -> Convergence:
        saving = replace(control, checkpointer=self._checkpointer)
        solved = solved_once(self._checkpointer, name, self.slabs, lambda: asdict(solve(saving)))
        return Convergence.restored(solved)

    def _carrier(self, peclet: float) -> tuple[Network, NDArray | None]:
        if self.flow is None or not peclet:
            return self.network, None
        return self._currents[0], peclet * self._currents[1]

    @cached_property
    def _currents(self) -> tuple[Network, NDArray]:
        assert self.flow is not None
        loop, sides = self.loop, (True, *self.periodic[1:])
        if self.periodic[0]:
            network = self.network
        else:
            network = Network(loop.slabs, lambda planes: self.connected[loop.originals[planes]], sides)
        return network, currents.face_outflows(loop, network, self.flow, self._checkpointer)
