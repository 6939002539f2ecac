"""The boundary links of the flow and the solute: inlet, outlet and curved walls."""

import numpy as np
from numpy.typing import NDArray

from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.stencil import OPPOSITE, VELOCITIES, WEIGHTS
from porex_taichi.lattice.kernels import solute_rules as rules
from porex_taichi.lattice.kernels.flow_rules import MOMENTS, RECORD_WIDTH
from porex_taichi.lattice.kernels.nodes import BoundaryLinks, BoundaryRecords, CutLinks, Lattice


def flow_links(
    geometry: Geometry, lattice: Lattice, darcy_flux: float, tau: float, interpolated: bool
) -> tuple[BoundaryLinks, BoundaryRecords, NDArray]:
    """The links, their records, and the nodes of this rank whose records some link reads."""
    nodes, voxels, directions, behind, at_end = lattice.cut_links(walls=interpolated)
    blend, scale, inflow = np.zeros((3, len(nodes)))
    reference = nodes.copy()

    if not geometry.periodic[0]:
        outward = VELOCITIES[directions[at_end], 0]
        speed = _end_speeds(geometry, darcy_flux, voxels[at_end], outlet=outward > 0)
        inflow[at_end] = -6 * WEIGHTS[directions[at_end]] * outward * speed

    # Mei, Yu, Shyy and Luo, Phys. Rev. E 65, 041203 (2002). A near wall takes the velocity of the node
    # behind, and stays plain bounce-back where there is none.
    position = np.full(len(nodes), 0.5)
    position[~at_end] = geometry.wall_position(voxels[~at_end], VELOCITIES[directions[~at_end]])
    near, far = (position < 0.5) & (behind >= 0), position > 0.5
    blend[near], scale[near], reference[near] = (2 * position[near] - 1) / (tau - 2), 1, behind[near]
    blend[far], scale[far] = (2 * position[far] - 1) / (tau + 0.5), 1 - 1.5 / position[far]

    kept = (blend != 0) | (inflow != 0)
    nodes, reference = nodes[kept], reference[kept]
    borrowed, lent = lattice.ghost_nodes(reference)
    recorded = np.unique(np.concatenate([nodes, reference, *lent]))
    records = BoundaryRecords(lattice, recorded, RECORD_WIDTH)
    indices = np.column_stack([OPPOSITE[directions[kept]], records.index(reference)])
    ghosts = _velocities(records, lent), _velocities(records, borrowed)
    links = BoundaryLinks(nodes, indices, np.column_stack([blend, scale, inflow])[kept], ghosts)
    return links, records, recorded[recorded < lattice.nodes]


def _velocities(records: BoundaryRecords, sides: list[NDArray]) -> list[NDArray]:
    columns = [column for column in range(RECORD_WIDTH) if column % MOMENTS]
    return [np.concatenate([records.index(nodes, column) for column in columns]) for nodes in sides]


def _end_speeds(geometry: Geometry, darcy_flux: float, voxels: NDArray, outlet: NDArray) -> NDArray:
    """Uniform speeds that carry the flux. Each open path lets out what it takes in; dead ends get none."""
    paths, split, comm = geometry.open_paths, geometry.split, geometry.split.comm
    labels = int(comm.max(int(paths.max()))) + 1
    inlet_nodes, outlet_nodes = (
        comm.sum(np.bincount(paths[x].ravel(), minlength=labels) * (comm.rank == holder))
        for x, holder in ((0, 0), (-1, comm.size - 1))
    )
    inlet_nodes[0] = 0
    inlet_speed = darcy_flux * paths[0].size / max(inlet_nodes.sum(), 1)
    path = paths[tuple((voxels - [split.first, 0, 0]).T)]
    return inlet_speed * np.where(outlet, inlet_nodes[path] / np.maximum(outlet_nodes[path], 1), path > 0)


def end_links(cut: CutLinks, u: NDArray, inlet_condition: str) -> BoundaryLinks:
    """The solute's inlet and outlet links, where the velocity `u` is (link, axis).

    Anti-bounce-back fixes the inlet's concentration. Bounce-back stops diffusion, so with the advected
    mass added it gives a flux inlet, and with it taken away an outlet of zero gradient.
    """
    weight, outward = WEIGHTS[cut.directions], VELOCITIES[cut.directions]
    along = (outward * u).sum(axis=1)
    at_inlet, advected = outward[:, 0] < 0, -6 * weight * along
    values = np.zeros((len(weight), rules.LINK_WIDTH))
    values[:, rules.SIGN] = 1
    values[:, rules.PER_OWN] = advected * ~at_inlet
    if inlet_condition == "flux":
        values[:, rules.PER_INLET] = advected * at_inlet
    else:
        values[at_inlet, rules.SIGN] = -1
        values[:, rules.PER_INLET] = 2 * weight * (1 + 4.5 * along**2 - 1.5 * (u * u).sum(axis=1)) * at_inlet
    return BoundaryLinks(cut.nodes, OPPOSITE[cut.directions, None], values)
