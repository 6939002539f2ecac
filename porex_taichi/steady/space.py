"""The pore space that crosses a sample, and each of its coefficients."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Json
from porex_taichi.geometry.connectivity import open_paths
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import plane_counts
from porex_taichi.images.stored import require_image_fits
from porex_taichi.steady import transport
from porex_taichi.steady.krylov import Convergence, SolverControl, solved_once
from porex_taichi.steady.network import MOST_NODES, Network, WallPosition, faces_of, wall_conductance
from porex_taichi.steady.slabs import Slabs

if TYPE_CHECKING:
    from porex_taichi.steady.stokes import StokesFlow

# At the peak, for each node and ghost of a rank, and for each voxel of its slab.
DIFFUSION_BYTES, FLOW_BYTES, DISPERSION_BYTES = 260, 440, 560
VOXEL_BYTES = 2
_TAICHI_BYTES = 1e8  # it is loaded later, by each rank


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
    def loop(self) -> transport.Loop:
        return transport.Loop(self.slabs)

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
            flow = solve_flow(network, self._walls, saving, self._volume)
            return vars(flow) | {"convergence": asdict(flow.convergence)}

        solved = solved_once(self._checkpointer, "flow", self.slabs, solve)
        restored: Json = {"convergence": Convergence.restored(solved["convergence"])}
        self.flow = StokesFlow(**solved | restored)
        return self.flow

    def diffusion(self, control: SolverControl) -> Convergence:
        """D* / D at rest, along axis 0."""
        return self._settled("diffusion", control, partial(transport.spreading, self.network, 0))

    def dispersion(self, axis: int, peclet: float, control: SolverControl) -> Convergence:
        """D* / D along `axis`, where `peclet` is the mean speed × a voxel's side / D."""
        network, outflow = self._carrier(peclet)
        solve = partial(transport.spreading, network, axis, outflow=outflow)
        return self._settled(f"dispersion {axis}", control, solve)

    def film_rate(self, peclet: float, control: SolverControl) -> Convergence:
        """The film's transfer coefficient × the surface per volume of liquid, for D = 1."""
        network, outflow = self._carrier(peclet)
        to_walls = wall_conductance(self.network, self._walls)
        if outflow is not None:
            to_walls = self.loop.copy(to_walls)
        return self._settled(
            "film", control, partial(transport.film_rate, network, to_walls, outflow=outflow)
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
        return network, transport.face_outflows(loop, network, self.flow, self._checkpointer)


def require_fit(space: PoreSpace, flow: bool, dispersion: bool) -> None:
    """Refuse a solve that would not fit. `dispersion` counts only with flow: at rest it is diffusion."""
    comm, slabs = space.comm, space.loop.slabs if dispersion else space.slabs
    each = DISPERSION_BYTES if dispersion else FLOW_BYTES if flow else DIFFUSION_BYTES
    needed = each * slabs.width + VOXEL_BYTES * len(slabs.planes) * math.prod(space.shape[1:])
    needed += _TAICHI_BYTES * flow
    remedy = "Take a part of it with crop, or use mpiexec with more machines"
    require_image_fits(needed, space.shape, remedy, comm)
    if (most := comm.max(slabs.width)) > MOST_NODES:
        raise InputError(
            f"a rank would hold {most:.3g} pore voxels, and can number {MOST_NODES:.3g}. "
            "Take a part of the image with crop, or use mpiexec with more ranks"
        )
    if space.nodes and (idle := np.count_nonzero(np.diff(space.slabs.cuts) == 0)):
        message = f"this sample is too small or thin for {comm.size} ranks, and keeps {comm.size - idle} busy"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
