"""Reading the outlet, cross-sections and observation points of a bed on a mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, under_key
from porex_fipy.runtime.halo import Halo
from porex_fipy.solvers.darcy.bed import Direction
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.typing import Values

_Lookup = Callable[[NDArray], NDArray]


@dataclass(frozen=True)
class _Probe:
    """Samples between `near` and `far` cells, which count with `weights` once `near` is wet.

    Where the samples lie on `links`, dispersion along those adds to the flux.
    """

    near: NDArray
    far: NDArray
    blend: Values
    weights: NDArray
    links: NDArray | None = None
    signs: Values = 1.0

    def within(self, owned: _Lookup, local: _Lookup, local_links: _Lookup) -> _Probe:
        kept = owned(self.near)
        blend, signs = (x[kept] if isinstance(x, np.ndarray) else x for x in (self.blend, self.signs))
        along = None if self.links is None else local_links(self.links[kept])
        return _Probe(local(self.near[kept]), local(self.far[kept]), blend, self.weights[kept], along, signs)


@dataclass(frozen=True)
class Probes:
    """The outlet, each section's flux, each section's resident C, and each point."""

    _probes: list[_Probe]

    @staticmethod
    def of(
        meshed: MeshedNetwork,
        direction: Direction,
        depths: Sequence[float],
        points: Mapping[str, Sequence[float]],
    ) -> Probes:
        network = meshed.network
        outlet = _Probe(network.outlet_cells, network.outlet_cells, 0.0, network.outflows)
        sections = [_section(meshed, direction, depth) for depth in depths]
        fluxes, residents = [flux for flux, _ in sections], [resident for _, resident in sections]
        places = [_point(meshed, name, place) for name, place in points.items()]
        return Probes([outlet, *fluxes, *residents, *places])

    @property
    def bounded(self) -> list[bool]:
        """Whether each probe, and last the cup, is a mean of C, and so stays within C's bounds."""
        return [probe.links is None for probe in self._probes] + [True]

    def within(self, owned: _Lookup, local: _Lookup, links: NDArray) -> Probes:
        """The samples of one rank, which has these `links`, in its `local` numbers of cells."""
        order = np.argsort(links)

        def local_links(ids: NDArray) -> NDArray:
            return order[np.searchsorted(links, ids, sorter=order)]

        return Probes([probe.within(owned, local, local_links) for probe in self._probes])

    def read(
        self, liquid: NDArray, wet: NDArray, flow: float, fluxes: list[Fluxes], halo: Halo
    ) -> tuple[NDArray, NDArray]:
        """The weighted sums, (probe, solute), and the wet share of each probe, which divides them."""
        sums, shares = [], []
        if len(self._probes) > 1:  # the outlet needs no ghosts
            liquid, wet = halo.extend(liquid), halo.extend(wet)
        for probe in self._probes:
            near, far, counted = liquid[:, probe.near], liquid[:, probe.far], wet[probe.near]
            total = ((near + probe.blend * (far - near)) * (probe.weights * counted)).sum(1)
            if probe.links is not None and flow > 0:
                mixing = np.array([own.conductances[probe.links] for own in fluxes])
                total += (mixing * (near - far) * (probe.signs * counted * wet[probe.far])).sum(1) / flow
            sums.append(total)
            shares.append(np.sum(probe.weights * counted))
        both = halo.comm.sum(np.column_stack([sums, shares]))
        return both[:, :-1], both[:, -1:]


def _section(meshed: MeshedNetwork, direction: Direction, depth: float) -> tuple[_Probe, _Probe]:
    """The plane `depth` from the bed's upstream end, between the centres on either side of it."""
    mesh, network, (axis, rising) = meshed.mesh, meshed.network, direction
    along, corners = (
        np.asarray(places)[axis] * (1 if rising else -1) for places in (mesh.centres, mesh.fipy.vertexCoords)
    )
    along = along[meshed.cells]
    if depth > np.ptp(corners) * (1 + 1e-9):
        raise InputError(f"run.sections: {depth:g} m lies beyond the bed's length of {np.ptp(corners):g} m")
    # Beyond the last centres there is nothing to interpolate towards.
    plane = np.clip(
        corners.min() + depth, along.min() + 1e-6 * np.ptp(along), along.max() - 1e-6 * np.ptp(along)
    )
    links = np.flatnonzero((along[network.upwind] < plane) != (along[network.downwind] < plane))
    near, far = network.upwind[links], network.downwind[links]
    blend, signs = (plane - along[near]) / (along[far] - along[near]), np.sign(along[far] - along[near])
    net = signs @ network.flows[links]
    if abs(net) < 1e-9:
        raise InputError(
            f"run.sections: no liquid flows from cell to cell along {'xyz'[axis]} at {depth:g} m. "
            "Use run.points"
        )
    pores = np.abs(mesh.faces.area_vectors[axis, meshed.links[links]]) * meshed.porosity[meshed.cells[near]]
    flux = _Probe(near, far, blend, signs * network.flows[links] / net, links, signs / net)
    return flux, _Probe(near, far, blend, pores / pores.sum())


def locate(meshed: MeshedNetwork, key: str, place: Sequence[float]) -> int:
    with under_key(key):
        return int(meshed.places[meshed.mesh.locate([place])[0]])


def _point(meshed: MeshedNetwork, name: str, place: Sequence[float]) -> _Probe:
    """The plane through the point's cell that best fits its neighbours."""
    cell = locate(meshed, f"run.points.{name}", place)
    up, down = meshed.network.upwind, meshed.network.downwind
    others = np.union1d(up[down == cell], down[up == cell])
    centre = meshed.mesh.centres[:, meshed.cells[cell]]
    spans = meshed.mesh.centres[:, meshed.cells[others]] - centre[:, None]
    lengths = np.linalg.norm(spans, axis=0)
    parts = np.linalg.pinv(spans / lengths, rcond=1e-6) @ (np.array(place) - centre) / lengths
    count = len(others) + 1
    return _Probe(
        np.full(count, cell), np.append(others, cell), np.append(parts, 0) * count, np.full(count, 1 / count)
    )
