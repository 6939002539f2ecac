"""Darcy flow, ∇·(k ∇p) = 0, between an inlet and an outlet that are each at one pressure."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from porex_fipy.errors import InputError
from porex_fipy.solvers.darcy import linear
from porex_fipy.solvers.darcy.balance import balanced, graph_of, inflow
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces
from porex_fipy.terms.typing import Sparse

# Cell-centred pressures are cheaper, but on more oblique faces they can be unstable.
_MOST_OBLIQUE = 0.6
_MOST_SOLVES = 5
_CHUNK = 20_000


def unit_pressure_drop(
    faces: Faces, permeability: NDArray, inlet: NDArray, outlet: NDArray
) -> tuple[NDArray, NDArray]:
    """Face flows and cell pressures, with 1 Pa at the inlet, none at the outlet and unit viscosity.

    A cell that is joined to the inlet alone has its pressure; any other cell without flow has zero.
    """
    if (inlet & outlet).any():
        raise InputError(f"the inlet and the outlet share {(inlet & outlet).sum()} faces. Choose them apart")
    # On bad cells some liquid can run backwards through an opening. Such faces are closed.
    for _ in range(_MOST_SOLVES):
        flows, pressure = _solve(faces, permeability, inlet, outlet)
        backwards = (inlet & (flows > 0)) | (outlet & (flows < 0))
        if np.abs(flows[backwards]).sum() <= 1e-3 * inflow(faces, flows):
            break
        inlet, outlet = inlet & ~backwards, outlet & ~backwards
    while (backwards := (inlet & (flows > 0)) | (outlet & (flows < 0))).any():
        flows[backwards] = 0
        flows = balanced(faces, flows, np.abs(flows))
    return flows, pressure


def _solve(faces: Faces, permeability: NDArray, inlet: NDArray, outlet: NDArray) -> tuple[NDArray, NDArray]:
    conduction = Conduction(faces, permeability)
    conductances = conduction.conductances * (faces.interior | inlet | outlet)
    fed, drained = _joined(faces, conductances, inlet, outlet)
    live = fed & drained
    conductances *= live[faces.first]
    pressure = fed.astype(float)
    obliquity = conduction.obliquity()
    if obliquity > _MOST_OBLIQUE:
        flows, pressure[live] = _on_faces(faces, conduction, live, inlet, outlet)
    else:
        flows, pressure[live] = _in_cells(faces, conduction, conductances, live, inlet, outlet, obliquity > 0)
    return balanced(faces, flows * (conductances > 0), conductances), pressure


def _in_cells(
    faces: Faces,
    conduction: Conduction,
    conductances: NDArray,
    live: NDArray,
    inlet: NDArray,
    outlet: NDArray,
    skewed: bool,
) -> tuple[NDArray, NDArray]:
    """Face flows and the `live` cells' pressures, by cell-centred finite volumes."""
    cross = conduction.cross(np.where(inlet, 0, np.where(outlet, 1, -1))) if skewed else None
    conduction.release()  # memory peaks while multigrid is set up
    flux = faces.pick(faces.first, conductances) - faces.pick(faces.second, conductances * faces.interior)
    divergence, start = faces.divergence, -conductances * inlet
    if not live.all():
        divergence, flux = divergence[live], flux[:, live]
    two_point = divergence @ flux
    if cross is not None:
        start += cross[:, [faces.cell_count]].toarray()[:, 0]
        cross = cross[:, np.flatnonzero(live)]
        flux = flux + cross
    del cross
    solvers = linear.solvers(divergence, flux, two_point, symmetric=not skewed, dim=faces.dim)
    return linear.refine(solvers, divergence, flux, start, inlet)


def _joined(faces: Faces, conductances: NDArray, inlet: NDArray, outlet: NDArray) -> tuple[NDArray, NDArray]:
    """The cells that liquid can reach from the inlet, and from the outlet."""
    links = faces.interior & (conductances > 0)
    graph = graph_of(faces, faces.first[links], faces.second[links])
    labels = csgraph.connected_components(graph, directed=False)[1][:-1]
    fed, drained = (np.isin(labels, labels[faces.first[end & (conductances > 0)]]) for end in (inlet, outlet))
    if not (fed & drained).any():
        if not (fed.any() and drained.any()):
            cause = f"the {'outlet' if fed.any() else 'inlet'} touches no permeable cell"
        else:
            cause = f"the inlet reaches {fed.sum():,} of {faces.cell_count:,} cells, and none at the outlet"
        raise InputError(
            f"no path leads from the inlet to the outlet: {cause}. Check both, look for a layer of zero "
            "porosity or permeability, and see that the parts of the mesh share their faces"
        )
    return fed, drained


def _on_faces(
    faces: Faces, conduction: Conduction, live: NDArray, inlet: NDArray, outlet: NDArray
) -> tuple[NDArray, NDArray]:
    """The same, with a pressure on every face: the mimetic, or hybrid, finite volume method.

    It has two or three times the unknowns of the cell-centred form, but every cell dissipates energy
    whatever its shape and tensor. On triangles and tetrahedra it is the lowest-order mixed finite element.
    """
    face, sign, outflows, pressures, symmetric = _sides(faces, conduction, live)
    on_faces = inlet.astype(float)
    # A face that neither of its cells conducts through has no equation.
    near, far = (
        half * live[cells] for half, cells in zip(conduction.halves, (faces.first, faces.second), strict=True)
    )
    free = ((near + far) * faces.areas > 0) & ~inlet & ~outlet
    inflows = sparse.csr_array(
        (-np.ones(len(face)), (face, np.arange(len(face), dtype=np.int32))), (faces.count, len(face))
    )[free]
    start, outflows = outflows @ on_faces, outflows[:, free]
    solvers = linear.solvers(inflows, outflows, inflows @ outflows, symmetric, faces.dim)
    leaving, on_faces[free] = linear.refine(solvers, inflows, outflows, start, inlet[face])
    # The less permeable side knows the flow more exactly.
    trusted = np.where(faces.interior[face], (sign > 0) == (near <= far)[face], True)
    return np.bincount(face, leaving * sign * trusted, faces.count), pressures @ on_faces


def _sides(
    faces: Faces, conduction: Conduction, live: NDArray
) -> tuple[NDArray, NDArray, Sparse, Sparse, bool]:
    """Each side's face and sign; from face pressures to its outflow and to the cells'; and if symmetric."""
    table = faces.divergence
    counts, offsets = np.diff(table.indptr), faces.offsets()
    chunks = [
        (cells[start : start + _CHUNK], count)
        for count in np.unique(counts)
        for cells in [np.flatnonzero(live & (counts == count))]
        for start in range(0, len(cells), _CHUNK)
    ]
    face_parts, sign_parts, outflows, means, symmetric = [], [], [], [], True
    for cells, count in chunks:
        places = table.indptr[cells, None] + np.arange(count)
        face, sign = table.indices[places], table.data[places]
        areas = np.moveaxis(faces.area_vectors[:, face] * sign, 0, -1)  # (cell, side, axis)
        reaches = np.moveaxis(np.where(sign > 0, offsets[0][:, face], offsets[1][:, face]), 0, -1)
        stiffness = (
            np.where(sign > 0, conduction.halves[0][face], conduction.halves[1][face]) * faces.areas[face]
        )
        matrices, mean = _cell_matrices(areas, reaches, conduction.tensors(cells), stiffness)
        symmetric &= bool((np.abs(matrices - matrices.mT).max((1, 2)) <= 1e-10 * stiffness.max(1)).all())
        face_parts.append(face.ravel())
        sign_parts.append(sign.ravel())
        outflows.append(_rows(-matrices.reshape(-1, count), np.repeat(face, count, axis=0), faces.count))
        means.append(_rows(mean, face, faces.count))
    order = np.argsort(np.concatenate([cells for cells, _ in chunks]))
    leaving, pressures = sparse.vstack(outflows, format="csr"), sparse.vstack(means, format="csr")[order]
    return np.concatenate(face_parts), np.concatenate(sign_parts), leaving, pressures, symmetric


def _cell_matrices(
    areas: NDArray, reaches: NDArray, tensors: NDArray, stiffness: NDArray
) -> tuple[NDArray, NDArray]:
    """Inflows and the cell's pressure, from those on its faces. Exact for a linear pressure."""
    gradient = np.linalg.solve(areas.mT @ reaches, areas.mT)
    # What the gradient does not explain is conducted as in the two-point form.
    rest = np.eye(areas.shape[1]) - reaches @ gradient
    matrices = areas @ tensors @ gradient + rest.mT @ (stiffness[..., None] * rest)
    mean = matrices.sum(1) / matrices.sum((1, 2))[:, None]
    return matrices - matrices.sum(2)[..., None] * mean[:, None], mean


def _rows(values: NDArray, columns: NDArray, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))
